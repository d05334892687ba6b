package test

import (
	"fmt"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

// forgingAnEvent is forging with a body.
func forgingAnEvent(path string) harness.Request {
	r := forging(path).With("Content-Type", jsonType)
	r.Method, r.Body = http.MethodPost, `{"tenant":"forged"}`
	return r
}

const (
	pinsEverywhere = tenantPins + "pin json tenant {claim.tenant}\n"
	acmeEvent      = `{"tenant":"acme"}`
)

func TestPinsBesideRewrites(t *testing.T) {
	t.Parallel()
	key, block := tenantKey(t, "acme")
	gate := "authgate {\n" + block + harness.JWTBlock(t, "") + "route /data /v1/same {" + pinsEverywhere + `}
		route /v1/alike {
			pin query db {claim.tenant}
		}
		route /v1/other-query {
			pin query db shared
		}
		route /v1/other-header {
			pin header X_Scope_OrgID shared
		}
		route /v1/other-json {
			pin json tenant shared
		}
		route /v1/open public
	}
	`
	const proxy, rewrite = "reverse_proxy {$UPSTREAM}\n", "rewrite /v1/* /data\n"
	s := harness.StartServer(t, harness.Site("rewrite-before.test", rewrite+gate+proxy)+
		harness.Site("rewrite-behind.test", "route {\n"+gate+rewrite+proxy+"}")+
		harness.Site("query-behind.test", "route {\n"+gate+"rewrite /v1/* /data?{query}\n"+proxy+"}")+
		harness.Site("in-proxy.test", gate+"reverse_proxy {$UPSTREAM} {\nrewrite /data\n}")+
		harness.Site("strip-before.test", "handle_path /v1/* {\n"+gate+proxy+"}")+
		harness.Site("strip-behind.test", gate+"handle_path /v1/* {\n"+proxy+"}"))
	wantPinned := func(t *testing.T, c harness.Client, path string) {
		t.Helper()
		got := c.Do(t, forgingAnEvent(path).As(key))
		wantEchoed(t, got, acmeEvent)
		wantTenant(t, got.Seen, "/data?db=acme&a=1", "acme")
	}
	for _, name := range []string{"rewrite-before", "rewrite-behind", "query-behind", "in-proxy", "strip-before", "strip-behind"} {
		t.Run(name, func(t *testing.T) {
			c := s.At(name + ".test")
			wantPinned(t, c, "/v1/data")
			c.Get(t, "/v1/data", harness.Token(t, nil)).Refused(t, 403, "forbidden")
			c.Do(t, posting("/v1/data", jsonType, "[1]").As(key)).Refused(t, 400, "invalid_request")
			seen := c.Get(t, "/v1/data?a={env.HOME}", harness.Token(t, testkit.Claims{"tenant": "{env.HOME}"})).Passed(t)
			wantTenant(t, seen, "/data?db=%7Benv.HOME%7D&a={env.HOME}", "{env.HOME}")
			if strings.HasPrefix(name, "strip") {
				return
			}
			for _, path := range []string{"/v1/same", "/v1/alike", "/v1/open"} {
				wantPinned(t, c, path)
			}
			if name == "rewrite-before" {
				// The gateway judges the path that reaches it, so the first one's pins play no part.
				wantPinned(t, c, "/v1/other-query")
				return
			}
			for _, path := range []string{"/v1/other-query", "/v1/other-header", "/v1/other-json"} {
				c.Do(t, forgingAnEvent(path).As(key)).Refused(t, 403, "forbidden")
			}
		})
	}
}

// Caddy takes what follows a "?" in a rewrite's placeholder for the new query.
func TestPinsSurviveAQueryInThePath(t *testing.T) {
	t.Parallel()
	key, block := tenantKey(t, "acme")
	const capture = "route {\n@%[1]s path_regexp ^/%[1]s/(.*)$\nrewrite @%[1]s /{re.1}\n}\n"
	onward := fmt.Sprintf(capture, "v1") + fmt.Sprintf(capture, "v2") + "reverse_proxy {$UPSTREAM}\n"
	gate := func(path string) string {
		return "authgate {\n" + block + "route " + path + " {" + tenantPins + "}\n}\n"
	}
	s := harness.StartServer(t, harness.Site("bare.test", "route {\n"+onward+"}")+
		harness.Site("first.test", "route {\n"+gate("/v1/*")+onward+"}")+harness.Site("last.test", "route {\n"+gate("/data")+onward+"}"))
	for path, unguarded := range map[string]string{
		"/v1/data%3Fdb=x": "/data?db=x", "/v1/data%3f": "/data", "/v1/v2/data%253Fdb=x": "/data?db=x", "/v1/v2/data%253fdb=x": "/data?db=x",
	} {
		wantTenant(t, s.At("bare.test").Get(t, path+"?db=acme", "").Passed(t), unguarded)
		for _, name := range []string{"first.test", "last.test"} {
			s.At(name).Get(t, path, key).Refused(t, 400, "ambiguous_request")
		}
	}
	for _, name := range []string{"first.test", "last.test"} {
		wantTenant(t, s.At(name).Do(t, forging("/v1/v2/data").As(key)).Passed(t), "/data?db=acme&a=1", "acme")
	}
	wantTenant(t, s.At("last.test").Get(t, "/other%3F", key).Passed(t), "/other%3F")
}

func TestRewritesCannotUndoAQueryPin(t *testing.T) {
	t.Parallel()
	key, block := tenantKey(t, "acme")
	gate := "authgate {\n" + block + "route /data {\npin query db {claim.tenant}\ndrop query rp\n}\n}\n"
	// Of each pair of requests, the first keeps its pin, unless it is empty.
	rewrites := map[string][2]string{
		"rewrite /data?b=2":                         {"", "/data"},
		"rewrite /data /elsewhere?":                 {"/other", "/data"},
		"rewrite /v1/data /data?b=2":                {"/data", "/v1/data"},
		"rewrite /data?db={query.want}&{query}":     {"", "/data?want=x"},
		"rewrite /data{query.suffix}":               {"/data", "/data?suffix=%3Fdb=x"},
		`uri replace /v1 ""`:                        {"/data?a=/v1", "/data?d/v1b=x"},
		`uri replace /v2 ""`:                        {"/data?a=/v2", "/data?r/v2p=x"},
		"uri query name>db":                         {"/data?z=a+b&a=1", "/data?name=x"},
		"reverse_proxy {$UPSTREAM} {\nrewrite ?\n}": {"", "/data"},
	}
	names, sites := slices.Sorted(maps.Keys(rewrites)), ""
	for i, rewrite := range names {
		sites += harness.Site(fmt.Sprint("site", i, ".test"), "route {\n"+gate+rewrite+"\nreverse_proxy {$UPSTREAM}\n}")
	}
	s := harness.StartServer(t, sites)
	for i, rewrite := range names {
		t.Run(rewrite, func(t *testing.T) {
			c, paths := s.At(fmt.Sprint("site", i, ".test")), rewrites[rewrite]
			if paths[0] != "" {
				c.Get(t, paths[0], key).Passed(t)
			}
			c.Get(t, paths[1], key).Refused(t, 403, "forbidden")
		})
	}
}

func TestPinsHoldForErrorRoutes(t *testing.T) {
	t.Parallel()
	key, block := tenantKey(t, "acme")
	gate := "authgate {\n" + block + harness.JWTBlock(t, "") + "handle_errors\nroute /data {" + pinsEverywhere + "max_body 1KiB\n}\n}\n"
	const proxy = "reverse_proxy {$UPSTREAM}\n"
	down := "reverse_proxy " + harness.Loopback(testkit.Port(t)) + "\n"
	s := harness.StartServer(t, harness.Site("refused.test", gate+"respond passed\nhandle_errors {\n"+proxy+"}")+
		harness.Site("failed.test", gate+"error 500\nhandle_errors {\n"+proxy+"}")+
		harness.Site("down.test", gate+down+"handle_errors {\n"+proxy+"}")+
		harness.Site("moved.test", strings.Replace(gate, "handle_errors", "", 1)+down+"handle_errors {\nuri strip_prefix /v1\n"+proxy+"}"))

	event := forgingAnEvent("/data")
	withBody := func(body string) harness.Request {
		r := event.As(key)
		r.Body = body
		return r
	}
	for name, r := range map[string]harness.Request{
		"no credential": event, "no tenant": event.As(harness.Token(t, nil)),
		"no JSON": withBody(event.Body + "\n{"), "too large": withBody(strings.Repeat(event.Body+"\n", 100)),
		"a form": withBody(`{"a":"&db=forged&"}`).With("Content-Type", formType), "multipart": event.As(key).With("Content-Type", multipartType),
	} {
		t.Run(name, func(t *testing.T) {
			for _, r := range []harness.Request{r, streamed(r)} {
				got := s.At("refused.test").Do(t, r)
				wantEchoed(t, got, "")
				wantTenant(t, got.Seen, "/data?a=1")
			}
		})
	}
	for _, name := range []string{"failed.test", "down.test"} {
		t.Run(name, func(t *testing.T) {
			for _, r := range []harness.Request{event, streamed(event), packed(event)} {
				got := s.At(name).Do(t, r.As(key))
				wantEchoed(t, got, acmeEvent)
				wantTenant(t, got.Seen, "/data?db=acme&a=1", "acme")
			}
		})
	}
	// The request has gone by without the pins of the path that the error route gives it.
	s.At("moved.test").Do(t, forgingAnEvent("/v1/data").As(key)).Refused(t, 403, "forbidden")
}

func TestReportedPinsChangeNothing(t *testing.T) {
	t.Parallel()
	key, block := tenantKey(t, "acme")
	route := block + harness.JWTBlock(t, "") + "route /data {" + pinsEverywhere + "max_body 1KiB\n"
	s := harness.StartServer(t, harness.Site("bare.test", "reverse_proxy {$UPSTREAM}")+
		harness.Site("route.test", harness.Guarded(route+"report_only\n}"))+harness.Site("gateway.test", harness.Guarded(route+"}\nreport_only")))
	event := forgingAnEvent("/data").With("Cookie", "db=x")
	for _, r := range []harness.Request{
		event, packed(event), posting("/data", formType, "db=x"), posting("/data", multipartType, multipartField("db", "x")),
		posting("/data", "", strings.Repeat("x", 2000)), {Path: "/data?" + strings.Repeat("a&", 5000)},
	} {
		for _, bearer := range []string{key, harness.Token(t, nil), ""} {
			want := s.At("bare.test").Do(t, r.As(bearer)).Passed(t)
			for _, name := range []string{"route.test", "gateway.test"} {
				got := s.At(name).Do(t, r.As(bearer))
				header := wantEchoed(t, got, r.Body)
				for name := range header {
					if strings.HasPrefix(name, "X-Authgate-") || name == harness.RequestID || name == "X-Forwarded-Host" {
						delete(header, name)
						delete(want.Header, name)
					}
				}
				if got.Seen.Target != want.Target || !reflect.DeepEqual(header, want.Header) {
					t.Errorf("%s: the upstream got %.100s with %v, want %.100s with %v", name, got.Seen.Target, header, want.Target, want.Header)
				}
			}
		}
	}
	s.Logs.Await(t, "would be pinned", "sets query db to acme", "removes header X-Debug")
}

func TestPinsHoldForPHP(t *testing.T) {
	t.Parallel()
	s := harness.NewServer(t)
	s.Write("www/index.php", `<?php echo json_encode($_SERVER + [
		"get" => http_build_query($_GET), "request" => http_build_query($_REQUEST), "input" => file_get_contents("php://input")]);`)
	s.StartPHP()
	key, block := tenantKey(t, "acme")
	gate := "root * www\nauthgate {\n" + block + harness.JWTBlock(t, "") + "route /data {" + tenantPins + "}\nroute /events {" + pinsEverywhere + "}\n}\n"
	const php = "php_fastcgi {$PHP}\n"
	s.Start(harness.Site("alone.test", gate+php) + harness.Site("try-files.test", "try_files {path} /index.php?{query}\n"+gate+php) +
		harness.Site("prefix.test", "handle_path /v1/* {\n"+gate+php+"}") + harness.Site("bare.test", "root * www\n"+php))
	wantVariables := func(t *testing.T, got harness.Reply, want map[string]string) {
		t.Helper()
		variables := variablesIn(t, got)
		for name, value := range want {
			if variables[name] != value {
				t.Errorf("PHP has %q in %s, want %q", variables[name], name, value)
			}
		}
		if strings.Contains(got.Body, "forged") {
			t.Errorf("PHP got %s", got.Body)
		}
	}
	for _, c := range [][2]string{{"alone.test", "/data"}, {"alone.test", "/index.php/data"}, {"try-files.test", "/data"}, {"prefix.test", "/v1/data"}} {
		t.Run(c[0]+c[1], func(t *testing.T) {
			site, path := s.At(c[0]), c[1]
			r := forging(path).As(key).With("Cookie", "db=forged; db[a]=forged")
			r.Path += "&+db=forged&db%00=forged&db[]=forged&%64b=forged"
			const query = "db=acme&a=1"
			wantVariables(t, site.Do(t, r), map[string]string{
				"get": query, "request": query, "QUERY_STRING": query, "REQUEST_URI": path + "?" + query, "HTTP_X_SCOPE_ORGID": "acme",
			})
			wantVariables(t, site.Get(t, path, harness.Token(t, testkit.Claims{"tenant": "{env.HOME}"})), map[string]string{
				"get": "db=%7Benv.HOME%7D", "REQUEST_URI": path + "?db=%7Benv.HOME%7D", "HTTP_X_SCOPE_ORGID": "{env.HOME}",
			})
			form := posting(path, formType, "b=2").As(key)
			for _, r := range []harness.Request{form, streamed(form)} {
				wantVariables(t, site.Do(t, r), map[string]string{"request": "db=acme&b=2"})
			}
			for _, method := range []string{http.MethodPost, http.MethodPut} {
				untyped := harness.Request{Method: method, Path: path, Bearer: key, Body: "db=x"}
				wantVariables(t, site.Do(t, untyped), map[string]string{"request": "db=acme"})
			}
			for _, r := range formsWith(path, "db", "forged") {
				site.Do(t, r.As(key)).Refused(t, 400, "ambiguous_request")
			}
			event := forgingAnEvent(strings.Replace(path, "data", "events", 1)).As(key)
			for _, r := range []harness.Request{event, streamed(event), packed(event)} {
				wantVariables(t, site.Do(t, r), map[string]string{"input": acmeEvent, "CONTENT_LENGTH": "17"})
			}
		})
	}
	t.Run("without the gateway, a form and a cookie overrule the query", func(t *testing.T) {
		const path = "/data?db=acme"
		for _, r := range []harness.Request{
			posting(path, formType, "db=x"), posting(path, "", "db=x"), posting(path, multipartType, multipartField("db", "x")), harness.Request{Path: path}.With("Cookie", "db=x"),
		} {
			wantVariables(t, s.At("bare.test").Do(t, r), map[string]string{"get": "db=acme", "request": "db=x"})
		}
	})
}
