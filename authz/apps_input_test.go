package authz_test

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
)

// goodCall is a request that an endpoint grants, and the fields that it reads.
type goodCall struct {
	endpoint, credential string
	body                 fields
	reads                string
}

// goodCalls can be granted in their order.
func (g *gate) goodCalls() []goodCall {
	first, second := g.upgrade(nil).issued(), g.upgrade(nil).issued()
	return []goodCall{
		{"upgrade", "", fields{"public_token": webPublic}, "public_token client_user_id device_id expires_in"},
		{"upgrade", webSecret, fields{"user_id": "bob"}, "user_id roles claims client_ip user_agent"},
		{"child", first.Access, fields{"refresh_token": first.Refresh}, "refresh_token expires_in scopes scope device_id"},
		{"renew", "", fields{"refresh_token": first.Refresh}, "refresh_token expires_in client_user_id device_id"},
		{"token", "", fields{"grant_type": "client_credentials", "client_id": "web", "client_secret": webSecret}, "grant_type client_id client_secret scope expires_in"},
		{"token", "", fields{"grant_type": "refresh_token", "refresh_token": second.Refresh}, "refresh_token scope expires_in"},
		{"token", "", fields{
			"grant_type": "urn:ietf:params:oauth:grant-type:token-exchange", "client_id": "web",
			"subject_token": g.token(nil), "subject_token_type": "urn:ietf:params:oauth:token-type:jwt",
		}, "subject_token subject_token_type requested_token_type actor_token audience resource"},
		{"revoke", "", fields{"token": second.Access}, "token"},
	}
}

// open returns the call's JSON without its last brace, ready for a member.
func (c goodCall) open(without string) string {
	text, _ := json.Marshal(c.body.With(fields{without: nil, "unknown": 1}))
	return strings.TrimSuffix(string(text), "}") + ","
}

func (c goodCall) request(contentType, body string) *http.Request {
	return bodyRequest("POST /auth/"+c.endpoint, body, contentType, bearer(c.credential))
}

func (o outcome) checkNaming(row, verdict, word string) {
	o.t.Helper()
	if o.check(row, verdict); !strings.Contains(o.Body.String(), word) {
		o.t.Errorf("%s (%s): %s does not name %q", o.line, row, o.Body, word)
	}
}

func TestBadInputIsNamedAndChangesNothing(t *testing.T) {
	s := fileStorage(t)
	g := start(t, s.apps(t))
	calls := g.goodCalls()
	before := s.fileContent(t)
	long := `"` + strings.Repeat("x", 1025) + `"`
	alsoBad := map[string][]string{
		"expires_in":     {"0", "-1", "1.5", "2147483648", "1e400", "18446744073709551617", `"60"`, `""`, "[60]"},
		"client_user_id": {"7", long},
		"user_id":        {"7", `""`, long, `["bob"]`},
		"device_id":      {"7", long},
		"client_ip":      {`""`, `"192.0.2.1:80"`, `"example.com"`},
		"roles":          {"7", `{"admin": "x"}`, "{}", `["a", null]`, `[["a"]]`, "[\"\xff\"]"},
		"scopes":         {"7", `{"read": "read"}`, "{}"},
		"claims":         {`"{}"`, "[]", `{"a": 1, "a": 2}`, "{\"a\": \"\xff\"}", `{"a": "\udc00"}`},
	}
	for _, c := range calls {
		for field := range strings.FieldsSeq(c.reads) {
			twice := `"a", "` + field + `": "a"`
			for _, value := range append([]string{"true", "[7]", "\"\xff\"", `"\ud800"`, twice}, alsoBad[field]...) {
				g.do(c.request(asJSON, c.open(field)+`"`+field+`":`+value+"}")).checkNaming(field+": "+value, badRequest, "field "+field+" ")
			}
		}
		good := c.open("") + `"last": 1}`
		for _, contentType := range []string{"Content-Type: text/plain", "Content-Type: multipart/form-data; boundary=x", "Accept: */*", asForm} {
			g.do(c.request(contentType, good)).checkNaming(contentType, badRequest, "Content-Type")
		}
		for _, body := range []string{"[]", "null", good[:len(good)-1], good + good, c.open("") + `"deep":` + strings.Repeat("[", 32) + strings.Repeat("]", 32) + "}"} {
			g.do(c.request(asJSON, body)).checkNaming("no object", badRequest, "JSON object")
		}
		for _, length := range []int64{64<<10 + 1, -1} {
			r := c.request(asJSON, good+strings.Repeat(" ", 64<<10+1-len(good)))
			r.ContentLength = length
			g.do(r).checkNaming("too long", "413 too_large", "64 KiB")
		}
		cut := c.request(asJSON, good)
		cut.Body = io.NopCloser(io.MultiReader(cut.Body, iotest.ErrReader(io.ErrUnexpectedEOF)))
		g.do(cut).check("cut short", badRequest)
	}
	for form, word := range map[string]string{
		"expires_in=-1": "expires_in", "expires_in=1e3": "expires_in", "expires_in=1&expires_in=1": "expires_in", "user_id=%ff": "user_id",
		"roles=a&roles=%ff": "roles", "claims=7": "claims", `claims={"a":"\ud800"}`: "claims", "user_id=%zz": "form",
		`claims={"a":"` + strings.Repeat("x", 16<<10) + `"}`:                     "16 KiB",
		`claims={"a":` + strings.Repeat("[", 32) + strings.Repeat("]", 32) + `}`: "claims",
	} {
		g.do(calls[1].request(asForm, form)).checkNaming(word, badRequest, word)
	}
	for endpoint, field := range map[string]string{"upgrade": "public_token", "renew": "refresh_token", "revoke": "token", "token": "grant_type"} {
		g.send("POST /auth/"+endpoint+"?"+field+"="+webPublic).checkNaming("no body", badRequest, "field "+field+" is required")
	}
	if !bytes.Equal(before, s.fileContent(t)) {
		t.Error("the store has changed")
	}

	for _, c := range calls {
		body := "\uFEFF" + c.open("") + `"expires_in": null, "client_user_id": "\ud83d\ude00 \\ud800"}`
		g.do(c.request(asJSON+"; charset=UTF-8", body+strings.Repeat(" ", 64<<10-len(body)))).want(answered)
	}
}

func TestLargestTokenThatIsIssuedWorks(t *testing.T) {
	g := start(t, fileStorage(t).apps(t))
	size := 12 << 10
	grant := func() outcome { return g.vouch(fields{"claims": fields{"a": strings.Repeat("x", size)}}) }
	for grant().verdict() == badRequest && size > 11<<10 {
		size--
	}
	g.use(grant().issued().Access).want(passed)
}

func TestEndpointsTakeOnlyTheirPathsAndMethods(t *testing.T) {
	g := start(t, fileStorage(t).apps(t))
	for _, name := range []string{"upgrade", "renew", "child", "revoke", "token", "rotate"} {
		g.send("GET /auth/" + name).want("405 invalid_request").wantHeaders("Allow: POST")
	}
	for _, name := range []string{"verify", "jwks.json"} {
		g.send("POST /auth/" + name).want("405 invalid_request").wantHeaders("Allow: GET, HEAD")
		g.send("HEAD /auth/"+name, bearer(pipelineKey)).want(answered)
	}
	for _, path := range []string{"/auth", "/auth/other", "/auth/upgrade/x", "/upgrade"} {
		g.send("POST "+path).check("no credential", missing)
		g.send("POST "+path, bearer(pipelineKey)).check("a key", passed)
	}
	start(t, usual(t)).send("POST /auth/upgrade", bearer(pipelineKey)).check("a gateway without state", passed)
}

// FuzzEndpointBodies sends no secret, so no body may yield more than an
// anonymous session.
func FuzzEndpointBodies(f *testing.F) {
	endpoints := []string{"upgrade", "renew", "child", "revoke", "token"}
	f.Add(uint8(0), true, `{"public_token":"p","client_user_id":"\u00e9","expires_in":6e1}`)
	f.Add(uint8(0), true, `{"public_token":"p","user_id":"u","roles":["r"],"claims":{}}`)
	f.Add(uint8(0), false, `public_token=p&device_id=%41`)
	f.Add(uint8(1), true, `{"refresh_token":"$R","expires_in":1}`)
	f.Add(uint8(2), true, `{"refresh_token":"$R","scopes":["read"]}`)
	f.Add(uint8(3), false, `token=$R`)
	f.Add(uint8(4), false, `grant_type=refresh_token&refresh_token=$R&scope=read`)
	f.Add(uint8(4), false, `grant_type=client_credentials&client_id=web`)
	shared := start(f, fileStorage(f).apps(f, func(app *config.App) {
		app.PublicTokens, app.RateLimit = []string{"p", webPublic}, &config.Rate{}
	}))
	var session issued
	f.Fuzz(func(t *testing.T, endpoint uint8, isJSON bool, body string) {
		g := *shared
		if g.t = t; session.Access == "" || g.use(session.Access).verdict() != passed {
			session = g.upgrade(nil).issued()
		}
		name, headers := endpoints[int(endpoint)%len(endpoints)], []string{asForm}
		if isJSON {
			headers[0] = asJSON
		}
		if name == "child" {
			headers = append(headers, bearer(session.Access))
		}
		o := g.do(bodyRequest("POST /auth/"+name, strings.ReplaceAll(body, "$R", session.Refresh), headers...))
		g.logs.TakeAll()
		if o.forwarded != nil || o.Code >= 500 || !json.Valid(o.Body.Bytes()) || !utf8.Valid(o.Body.Bytes()) {
			t.Fatalf("got %s: %s", o.verdict(), o.Body)
		}
		if o.Code != http.StatusOK {
			g.use(session.Access).want(passed)
		} else if name != "revoke" {
			tokens := o.issued()
			g.use(tokens.Access).wantForwarded("X-Authgate-Source: web", "X-Authgate-User", "X-Authgate-Roles")
			if got := testkit.ClaimsOf(t, tokens.Access); tokens.ExpiresIn < 1 || tokens.ExpiresIn > 3600 || len(got) > 9 {
				t.Fatalf("got %d s and the claims %v", tokens.ExpiresIn, got)
			}
		}
	})
}
