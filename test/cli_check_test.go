package test

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/cli/check"
	"github.com/authgate/authgate/test/harness"
)

// checkedSites are the insides of sites, with the codes of their findings. GATE{…}
// is a gateway with these further options, and APP and OTHER are the site's own upstreams.
var checkedSites = map[string][2]string{
	"route-beside-handle":  {"route /api/* {\nGATE{}\n}\nhandle /api/* {\nreverse_proxy APP\n}", "never_runs"},
	"after-the-proxy":      {"route {\nreverse_proxy APP\nGATE{}\n}", "never_runs"},
	"second-handle":        {"handle /api/* {\nreverse_proxy APP\n}\nhandle /api/* {\nGATE{}\nreverse_proxy OTHER\n}", "never_runs"},
	"before-nothing":       {"handle {\nGATE{}\n}\nhandle /api/* {\nreverse_proxy APP\n}", "guards_nothing"},
	"sibling":              {"handle /api/* {\nGATE{}\nreverse_proxy APP\n}\nhandle {\nreverse_proxy APP\n}", "gone_around"},
	"sibling-by-method":    {"@write method POST\nroute @write {\nGATE{}\n}\nreverse_proxy APP", "gone_around"},
	"sibling-by-header":    {"@socket header Upgrade websocket\nhandle @socket {\nreverse_proxy APP\n}\nhandle {\nGATE{}\nreverse_proxy APP\n}", "gone_around"},
	"sibling-spelt-apart":  {"handle /a/* {\nGATE{}\nreverse_proxy localhost:4999\n}\nreverse_proxy 127.0.0.1:4999", "gone_around"},
	"sibling-drops-one":    {"handle /api/* {\nGATE{}\nreverse_proxy APP\n}\nhandle {\nrequest_header -X-Authgate-User\nreverse_proxy APP\n}", "gone_around"},
	"sibling-keeps-claim":  {"handle /api/* {\nGATE{claim_header X-Email email}\nreverse_proxy APP\n}\nhandle {\nrequest_header -X-Authgate-*\nreverse_proxy APP\n}", "gone_around"},
	"sibling-strips":       {"handle_path /pub/* {\nrequest_header -X-Authgate-*\nreverse_proxy APP\n}\nhandle {\nGATE{}\nreverse_proxy APP\n}", "gone_around"},
	"same-files":           {"root * /srv/same\nhandle_path /static/* {\nfile_server\n}\nhandle {\nGATE{route /* public\nroute /secret.txt}\nfile_server\n}", "gone_around"},
	"folder-above":         {"handle /members/* {\nroot * /srv/above/inner\nGATE{}\nfile_server\n}\nhandle_path /m/* {\nroot * /srv/above/private\nGATE{}\nfile_server\n}\nhandle {\nroot * /srv/above\nfile_server\n}", "gone_around"},
	"static-block":         {"root * /srv/static\n@static path *.txt *.js\nhandle @static {\nfile_server\n}\nhandle {\nGATE{route /reports/* deny}\nfile_server\n}", "gone_around"},
	"existing-files":       {"root * /srv/existing\n@there file\nhandle @there {\nfile_server\n}\nhandle {\nGATE{route /reports/* deny}\nfile_server\n}", "gone_around"},
	"sibling-by-regexp":    {"@version path_regexp ^/v[0-9]+/(a|b)$\nhandle @version {\nreverse_proxy APP\n}\nhandle {\nGATE{}\nreverse_proxy APP\n}", "gone_around"},
	"header-opens-all":     {"@socket header Connection *Upgrade*\nhandle @socket {\nrequest_header -X-Authgate-*\nreverse_proxy APP\n}\nhandle {\nGATE{}\nreverse_proxy APP\n}", "gone_around"},
	"by-a-response":        {"handle /api/* {\nGATE{}\nreverse_proxy APP\n}\nhandle {\nreverse_proxy OTHER {\n@gone status 404\nhandle_response @gone {\nreverse_proxy APP\n}\n}\n}", "gone_around"},
	"open-prefix":          {"root * /srv/prefix\nGATE{route /static/* public}\nhandle_path /static/* {\nfile_server\n}\nhandle {\nfile_server\n}", "gone_around"},
	"open-without-prefix":  {"GATE{route /* public\nroute /api/admin/* deny}\nhandle_path /api/* {\nreverse_proxy APP\n}\nhandle {\nreverse_proxy APP\n}", "gone_around"},
	"regexp-route":         {"@old path_regexp old ^/api/(.*)$\nrewrite @old /v2/{re.old.1}\nGATE{route /api/admin/* deny}\nreverse_proxy APP", "route_never_matches"},
	"error-php":            {"root * /srv/error-php\nGATE{}\nphp_fastcgi APP\nhandle_errors {\nroot * /srv/error-php\nrewrite * /index.php\nphp_fastcgi APP\n}", "error_route"},
	"stripped-route":       {"uri strip_prefix /api\nGATE{route /api/* enforce_jwt}\nreverse_proxy APP", "route_never_matches"},
	"route-in-handle-path": {"handle_path /v1/* {\nGATE{route /v1/admin/* deny}\nreverse_proxy APP\n}", "route_never_matches"},
	"route-elsewhere":      {"handle /api/* {\nGATE{route /admin/* deny}\nreverse_proxy APP\n}\nreverse_proxy OTHER", "route_never_matches"},
	"error-files":          {"root * /srv/errors\nGATE{handle_errors}\nfile_server\nhandle_errors {\ntry_files {path} /index.html\nfile_server\n}", "error_route"},
	"error-proxy":          {"GATE{}\nreverse_proxy APP\nhandle_errors {\nreverse_proxy OTHER\n}", "error_route"},
	"error-page-of-app":    {"GATE{}\nreverse_proxy APP\nhandle_errors 4xx {\nrewrite * /error\nreverse_proxy APP\n}", "error_route"},
	"refusal-to-proxy":     {"GATE{handle_errors}\nreverse_proxy APP\nhandle_errors 503 {\nreverse_proxy OTHER\n}", "error_route"},
	"sibling-fails-over":   {"handle /a/* {\nfile_server\n}\nhandle {\nGATE{}\nreverse_proxy APP\n}\nhandle_errors 404 {\nreverse_proxy APP\n}", "gone_around"},
	"deferred-header":      {"header {\nCache-Control \"public, max-age=300\"\n-Server\n}\nROTATING\nreverse_proxy APP", "cacheable_token"},
	"removed-header":       {"header -Cache-*\nROTATING\nreverse_proxy APP", "cacheable_token"},
	"header-for-a-cdn":     {"header ?CDN-Cache-Control max-age=60\nROTATING\nreverse_proxy APP", "cacheable_token"},
	"key-as-a-subprotocol": {"header >Cache-Control public\nGATE{from websocket}\nreverse_proxy APP", "cacheable_token"},
	"key-in-the-url":       {"header >Cache-Control public\nGATE{from query key}\nreverse_proxy APP", "cacheable_token"},

	"open-folder":           {"handle_path /static/* {\nroot * /srv/folder/assets\nfile_server\n}\nhandle {\nroot * /srv/folder\nGATE{}\nfile_server\n}"},
	"open-below-a-guard":    {"root * /srv/below\nhandle /admin/assets/* {\nfile_server\n}\nhandle {\nGATE{route /admin/* deny}\nfile_server\n}"},
	"static-beside-a-proxy": {"root * /srv/beside\n@static path *.js\nhandle @static {\nfile_server\n}\nhandle {\nGATE{route /admin/* deny}\nreverse_proxy APP\n}"},
	"open-alias":            {"GATE{route /v1/health public\nroute /health}\nhandle_path /v1/* {\nreverse_proxy APP\n}\nreverse_proxy APP"},
	"open-reading":          {"@write method POST\nhandle @write {\nGATE{}\nreverse_proxy APP\n}\nhandle {\nrequest_header -X-Authgate-*\nreverse_proxy APP\n}"},
	"error-pages-here":      {"GATE{}\nfile_server\nhandle_errors {\ntry_files /none.html /Caddyfile\nfile_server\n}"},
	"plain":                 {"GATE{route /health public\nroute GET /a/:id/* enforce_jwt}\nreverse_proxy APP"},
	"other-upstream":        {"handle /api/* {\nGATE{route /api/admin/* deny\nroute /* enforce_jwt}\nreverse_proxy APP\n}\nhandle {\nreverse_proxy OTHER\n}"},
	"open-files":            {"root * /srv/open\nhandle /static/* {\nfile_server\n}\nhandle {\nGATE{}\nfile_server\n}"},
	"files-by-regexp":       {"root * /srv/regexp\n@css path_regexp css$\nhandle @css {\nfile_server\n}\nhandle {\nGATE{}\nfile_server\n}"},
	"carved-out":            {"handle /api/docs/* {\nreverse_proxy OTHER\n}\nhandle {\nGATE{route /api/* enforce_jwt}\nreverse_proxy APP\n}"},
	"early-in-a-route":      {"route {\nrespond /ping pong\nreverse_proxy /docs/* OTHER\nGATE{}\nreverse_proxy APP\n}"},
	"one-matcher":           {"@mobile header X-App mobile\nroute @mobile {\nGATE{}\n}\nreverse_proxy @mobile APP"},
	"sibling-drops":         {"handle /api/* {\nGATE{}\nreverse_proxy APP\n}\nhandle {\nreverse_proxy APP {\nheader_up -X-Authgate-*\n}\n}"},
	"shared-routes":         {"handle /a/* {\nGATE{route /a/x /b/x deny}\nreverse_proxy APP\n}\nhandle /b/* {\nGATE{route /a/x /b/x deny}\nreverse_proxy APP\n}"},
	"handle-path":           {"handle_path /v1/* {\nGATE{route /admin/* deny}\nreverse_proxy APP\n}\nreverse_proxy OTHER"},
	"added-prefix":          {"rewrite * /api{path}\nGATE{route /api/admin/* deny}\nreverse_proxy APP"},
	"single-page":           {"root * /srv/page\ntry_files {path} /index.html\nGATE{route /index.html public\nroute /admin/* deny}\nfile_server"},
	"php":                   {"root * /srv/php\nrewrite * /index.php\nGATE{route /admin/* deny}\nphp_fastcgi APP"},
	"forward-auth":          {"forward_auth APP {\nuri /verify\n}\nGATE{}\nreverse_proxy APP"},
	"backup":                {"GATE{}\nreverse_proxy APP\nhandle_errors 502 503 504 {\nreverse_proxy OTHER\n}"},
	"backup-with-ours":      {"GATE{handle_errors}\nreverse_proxy APP\nhandle_errors 502 504 {\nreverse_proxy OTHER\n}"},
	"error-pages":           {"root * /srv/pages\nGATE{handle_errors}\nfile_server\nhandle_errors {\nrewrite * /{err.status_code}.html\nfile_server\n}"},
	"error-folder":          {"root * /srv/site\nGATE{}\nfile_server\nhandle_errors {\nroot * /srv/site-errors\nfile_server\n}"},
	"error-service":         {"GATE{handle_errors}\nreverse_proxy APP\nhandle_errors {\nrewrite * /{err.status_code}\nreverse_proxy OTHER\n}"},
	"default-header":        {"header ?Cache-Control \"public, max-age=300\"\nheader -Server\nROTATING\nreverse_proxy APP"},
	"header-on-open":        {"header /health >Cache-Control public\nROTATING\nreverse_proxy APP"},
	"header-no-tokens":      {"header >Cache-Control public\nGATE{}\nreverse_proxy APP"},
	"no-gateway":            {"reverse_proxy APP\nhandle_errors {\nreverse_proxy OTHER\n}"},
}

func runCheck(t *testing.T, s *harness.Server) (report check.Report, passed bool) {
	t.Helper()
	output, err := s.Caddy("authgate", "check", "--json")
	if json.Unmarshal([]byte(output), &report) != nil {
		t.Fatalf("check gave %v\n%s", err, output)
	}
	return report, err == nil
}

func TestCheckFindsWhatOnlyLooksGuarded(t *testing.T) {
	t.Parallel()
	s := harness.NewServer(t)
	_, hash := harness.NewAPIKey(t)
	var all, safe string
	for name, c := range checkedSites {
		text := strings.NewReplacer("APP", name+".app.invalid:80", "OTHER", name+".other.invalid:80",
			"ROTATING", "authgate {\n"+harness.JWTBlock(t, "rotate 1h")+"route /health public\n}").Replace(c[0])
		for before, rest, found := strings.Cut(text, "GATE{"); found; before, rest, found = strings.Cut(text, "GATE{") {
			options, after, _ := strings.Cut(rest, "}")
			text = before + "authgate {\napi_key pipeline " + hash + "\n" + options + "\n}" + after
		}
		if all += harness.Site(name+".test", text); c[1] == "" {
			safe += harness.Site(name+".test", text)
		}
	}
	s.Configure(safe)
	if report, passed := runCheck(t, s); !passed {
		t.Errorf("the safe sites have findings:\n%s", report.Text())
	}

	s.Start(all)
	report, passed := runCheck(t, s)
	if passed {
		t.Error("check has succeeded")
	}
	codes := map[string][]string{}
	for _, f := range report.Findings {
		name, _, _ := strings.Cut(strings.TrimPrefix(f.Site, "http://"), ".")
		codes[name] = append(codes[name], f.Code)
		if f.Cause == "" || f.Fix == "" || len(f.Lines) == 0 {
			t.Errorf("%+v is not whole", f)
		}
		// The server has said the same, as a warning.
		cause, _ := json.Marshal(f.Cause)
		if said := strings.NewReplacer(`"`, "", `\`, "").Replace; !slices.ContainsFunc(strings.Split(s.Logs.String(), "\n"), func(line string) bool {
			return harness.ContainsAll(said(line), "level:warn", said(string(cause)), "finding:"+f.Code, "site:"+f.Site)
		}) {
			t.Errorf("the server has not logged %+v", f)
		}
	}
	if logged := strings.Count(s.Logs.String(), `"finding":`); logged != len(report.Findings) {
		t.Errorf("the server has logged %d findings, and check has %d", logged, len(report.Findings))
	}
	for name, c := range checkedSites {
		if got := strings.Join(codes[name], " "); got != c[1] {
			t.Errorf("%s has the findings %q, want %q", name, got, c[1])
		}
	}
}

func TestCheckSeesASiteWithoutAGatewayReachWhatAnotherGuards(t *testing.T) {
	t.Parallel()
	s := harness.NewServer(t)
	for _, directives := range []string{"reverse_proxy {$UPSTREAM}", "root * /srv\nfile_server"} {
		s.Configure(harness.Site("front.test", "authgate {\n"+harness.JWTBlock(t, "")+
			"route /* public\nroute /reports/* deny\n}\n"+directives) + harness.Site("back.test", directives))
		if report, _ := runCheck(t, s); len(report.Findings) != 1 || !strings.Contains(report.Findings[0].Site, "back.test") {
			t.Errorf("want one finding in back.test:\n%s", report.Text())
		}
	}
}
