package endpoints_test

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
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

// goodCall is a request that an endpoint grants, and the fields that it reads.
type goodCall struct {
	endpoint, credential string
	body                 gatetest.Fields
	reads                string
}

// goodCalls can be granted in their order.
func goodCalls(g *gatetest.Gate) []goodCall {
	first, second := g.Upgrade(nil).Issued(), g.Upgrade(nil).Issued()
	return []goodCall{
		{"upgrade", "", gatetest.Fields{"public_token": gatetest.WebPublic}, "public_token client_user_id device_id expires_in"},
		{"upgrade", gatetest.WebSecret, gatetest.Fields{"user_id": "bob"}, "user_id roles claims client_ip user_agent"},
		{"child", first.Access, gatetest.Fields{"refresh_token": first.Refresh}, "refresh_token expires_in scopes scope device_id"},
		{"renew", "", gatetest.Fields{"refresh_token": first.Refresh}, "refresh_token expires_in client_user_id device_id"},
		{"token", "", gatetest.Fields{"grant_type": "client_credentials", "client_id": "web", "client_secret": gatetest.WebSecret},
			"grant_type client_id client_secret scope expires_in"},
		{"token", "", gatetest.Fields{"grant_type": "refresh_token", "refresh_token": second.Refresh}, "refresh_token scope expires_in"},
		{"token", "", gatetest.Fields{
			"grant_type": "urn:ietf:params:oauth:grant-type:token-exchange", "client_id": "web",
			"subject_token": g.Token(nil), "subject_token_type": "urn:ietf:params:oauth:token-type:jwt",
		}, "subject_token subject_token_type requested_token_type actor_token audience resource"},
		{"revoke", "", gatetest.Fields{"token": second.Access}, "token"},
	}
}

// open returns the call's JSON without its last brace, ready for a member.
func (c goodCall) open(without string) string {
	text, _ := json.Marshal(c.body.With(gatetest.Fields{without: nil, "unknown": 1}))
	return strings.TrimSuffix(string(text), "}") + ","
}

func (c goodCall) request(contentType, body string) *http.Request {
	return gatetest.BodyRequest("POST /auth/"+c.endpoint, body, contentType, gatetest.Bearer(c.credential))
}

func checkNaming(o gatetest.Outcome, row, verdict, word string) {
	o.T.Helper()
	if o.Check(row, verdict); !strings.Contains(o.Body.String(), word) {
		o.T.Errorf("%s (%s): %s does not name %q", o.Line, row, o.Body, word)
	}
}

func TestBadInputIsNamedAndChangesNothing(t *testing.T) {
	s := gatetest.FileStorage(t)
	g := gatetest.Start(t, s.Apps(t))
	calls := goodCalls(g)
	before := s.FileContent(t)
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
				checkNaming(g.Do(c.request(gatetest.AsJSON, c.open(field)+`"`+field+`":`+value+"}")), field+": "+value, gatetest.BadRequest, "field "+field+" ")
			}
		}
		good := c.open("") + `"last": 1}`
		for _, contentType := range []string{"Content-Type: text/plain", "Content-Type: multipart/form-data; boundary=x", "Accept: */*", gatetest.AsForm} {
			checkNaming(g.Do(c.request(contentType, good)), contentType, gatetest.BadRequest, "Content-Type")
		}
		for _, body := range []string{"[]", "null", good[:len(good)-1], good + good, c.open("") + `"deep":` + strings.Repeat("[", 32) + strings.Repeat("]", 32) + "}"} {
			checkNaming(g.Do(c.request(gatetest.AsJSON, body)), "no object", gatetest.BadRequest, "JSON object")
		}
		for _, length := range []int64{64<<10 + 1, -1} {
			r := c.request(gatetest.AsJSON, good+strings.Repeat(" ", 64<<10+1-len(good)))
			r.ContentLength = length
			checkNaming(g.Do(r), "too long", "413 too_large", "64 KiB")
		}
		cut := c.request(gatetest.AsJSON, good)
		cut.Body = io.NopCloser(io.MultiReader(cut.Body, iotest.ErrReader(io.ErrUnexpectedEOF)))
		g.Do(cut).Check("cut short", gatetest.BadRequest)
	}
	for form, word := range map[string]string{
		"expires_in=-1": "expires_in", "expires_in=1e3": "expires_in", "expires_in=1&expires_in=1": "expires_in", "user_id=%ff": "user_id",
		"roles=a&roles=%ff": "roles", "claims=7": "claims", `claims={"a":"\ud800"}`: "claims", "user_id=%zz": "form",
		`claims={"a":"` + strings.Repeat("x", 16<<10) + `"}`:                     "16 KiB",
		`claims={"a":` + strings.Repeat("[", 32) + strings.Repeat("]", 32) + `}`: "claims",
	} {
		checkNaming(g.Do(calls[1].request(gatetest.AsForm, form)), word, gatetest.BadRequest, word)
	}
	for endpoint, field := range map[string]string{"upgrade": "public_token", "renew": "refresh_token", "revoke": "token", "token": "grant_type"} {
		checkNaming(g.Send("POST /auth/"+endpoint+"?"+field+"="+gatetest.WebPublic), "no body", gatetest.BadRequest, "field "+field+" is required")
	}
	if !bytes.Equal(before, s.FileContent(t)) {
		t.Error("the store has changed")
	}

	for _, c := range calls {
		body := "\uFEFF" + c.open("") + `"expires_in": null, "client_user_id": "\ud83d\ude00 \\ud800"}`
		g.Do(c.request(gatetest.AsJSON+"; charset=UTF-8", body+strings.Repeat(" ", 64<<10-len(body)))).Want(gatetest.Answered)
	}
}

func TestLargestTokenThatIsIssuedWorks(t *testing.T) {
	g := gatetest.Start(t, gatetest.FileStorage(t).Apps(t))
	size := 12 << 10
	grant := func() gatetest.Outcome {
		return g.Vouch(gatetest.Fields{"claims": gatetest.Fields{"a": strings.Repeat("x", size)}})
	}
	for grant().Verdict() == gatetest.BadRequest && size > 11<<10 {
		size--
	}
	g.Use(grant().Issued().Access).Want(gatetest.Passed)
}

func TestEndpointsTakeOnlyTheirPathsAndMethods(t *testing.T) {
	g := gatetest.Start(t, gatetest.FileStorage(t).Apps(t))
	for _, name := range []string{"upgrade", "renew", "child", "revoke", "token", "rotate"} {
		g.Send("GET /auth/" + name).Want("405 invalid_request").WantHeaders("Allow: POST")
	}
	for _, name := range []string{"verify", "jwks.json"} {
		g.Send("POST /auth/" + name).Want("405 invalid_request").WantHeaders("Allow: GET, HEAD")
		g.Send("HEAD /auth/"+name, gatetest.Bearer(gatetest.PipelineKey)).Want(gatetest.Answered)
	}
	for _, path := range []string{"/auth", "/auth/other", "/auth/upgrade/x", "/upgrade"} {
		g.Send("POST "+path).Check("no credential", gatetest.Missing)
		g.Send("POST "+path, gatetest.Bearer(gatetest.PipelineKey)).Check("a key", gatetest.Passed)
	}
	gatetest.Start(t, gatetest.Usual(t)).Send("POST /auth/upgrade", gatetest.Bearer(gatetest.PipelineKey)).Check("a gateway without state", gatetest.Passed)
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
	shared := gatetest.Start(f, gatetest.FileStorage(f).Apps(f, func(app *config.App) {
		app.PublicTokens, app.RateLimit = []string{"p", gatetest.WebPublic}, &config.Rate{}
	}))
	var session gatetest.Issued
	f.Fuzz(func(t *testing.T, endpoint uint8, isJSON bool, body string) {
		g := *shared
		if g.T = t; session.Access == "" || g.Use(session.Access).Verdict() != gatetest.Passed {
			session = g.Upgrade(nil).Issued()
		}
		name, headers := endpoints[int(endpoint)%len(endpoints)], []string{gatetest.AsForm}
		if isJSON {
			headers[0] = gatetest.AsJSON
		}
		if name == "child" {
			headers = append(headers, gatetest.Bearer(session.Access))
		}
		o := g.Do(gatetest.BodyRequest("POST /auth/"+name, strings.ReplaceAll(body, "$R", session.Refresh), headers...))
		g.Logs.TakeAll()
		if o.Forwarded != nil || o.Code >= 500 || !json.Valid(o.Body.Bytes()) || !utf8.Valid(o.Body.Bytes()) {
			t.Fatalf("got %s: %s", o.Verdict(), o.Body)
		}
		if o.Code != http.StatusOK {
			g.Use(session.Access).Want(gatetest.Passed)
		} else if name != "revoke" {
			tokens := o.Issued()
			g.Use(tokens.Access).WantForwarded("X-Authgate-Source: web", "X-Authgate-User", "X-Authgate-Roles")
			if got := testkit.ClaimsOf(t, tokens.Access); tokens.ExpiresIn < 1 || tokens.ExpiresIn > 3600 || len(got) > 9 {
				t.Fatalf("got %d s and the claims %v", tokens.ExpiresIn, got)
			}
		}
	})
}
