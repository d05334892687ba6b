package authz_test

import (
	"bytes"
	"compress/gzip"
	"compress/zlib"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
)

// logins is [storage.apps] with a login route to web, whose JSON has these members.
func (s storage) logins(t testing.TB, members string, changes ...func(*config.App)) config.Gateway {
	settings := s.apps(t, changes...)
	settings.Routes = append(settings.Routes, route("/api/login", `"login": {"app": "web", `+members+`}`))
	settings.ClaimHeaders = []config.ClaimHeader{{Header: "X-Team", Claim: "team"}}
	return settings
}

const (
	byID     = `"user": "id"`
	byHeader = `"user_header": "X-User"`
	ifOK     = `, "success": {"path": "ok", "value": "true"}`
)

func replying(status int, body string, headers ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		for name, values := range request("GET /", headers...).Header {
			w.Header()[name] = values
		}
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body) // a recorder takes all
	}
}

// login sends a login that the upstream answers so.
func (g *gate) login(status int, body string, headers ...string) outcome {
	g.upstream = replying(status, body, headers...)
	defer func() { g.upstream = nil }()
	return g.send("POST /api/login")
}

func (o outcome) stamp() string {
	return strings.TrimPrefix(o.Result().Header.Get("Authorization"), "Bearer ")
}

// wantUser expects a session of this user. For none, the body must be unchanged.
func (g *gate) wantUser(user string, status int, body string, headers ...string) {
	g.t.Helper()
	o := g.login(status, body, headers...).want(passed)
	switch {
	case o.Code != status || (user == "") != (o.stamp() == "") || user == "" && o.Body.String() != body:
		g.t.Errorf("%d %.200q %q became %d %.200q, want the user %q", status, body, headers, o.Code, o.Body, user)
	case user != "":
		g.use(o.stamp()).wantForwarded("X-Authgate-User: " + user)
	}
}

func packed[W io.WriteCloser](pack func(io.Writer) W, text string) string {
	var buffer bytes.Buffer
	w := pack(&buffer)
	_, _ = io.WriteString(w, text) // a buffer takes all
	_ = w.Close()
	return buffer.String()
}

func TestLoginStartsASession(t *testing.T) {
	onEachStore(t, func(t *testing.T, s storage) {
		settings := s.logins(t, `"user": "user.id", "roles": "user.roles", "claims": [{"name": "team", "path": "user.team"}, {"name": "plan", "path": "plan"}]`)
		g := start(t, settings)
		const user = `"user":{"id":9007199254740993,"roles":["a","b"],"team":[1,2]}`
		o := g.login(201, `{"access_token":"theirs",`+user+`,"scope":1}`,
			"Etag: \"1\"", "Last-Modified: Mon, 01 Jan 2029 00:00:00 GMT", "Content-Digest: x", "Content-Length: 1",
			"Cache-Control: public", "CDN-Cache-Control: max-age=9", "Authorization: theirs", "Set-Cookie: a=b")
		var tokens issued
		if err := json.Unmarshal(o.Body.Bytes(), &tokens); err != nil || o.Code != 201 || !strings.HasPrefix(o.Body.String(), "{"+user+`,"access_token":"ey`) {
			t.Fatalf("got %d %s: %v", o.Code, o.Body, err)
		}
		if want := (issued{o.stamp(), tokens.Refresh, "Bearer", 3600, "read write"}); tokens != want {
			t.Errorf("got %v, want %v", tokens, want)
		}
		o.wantHeaders("Etag", "Last-Modified", "Content-Digest", "Cdn-Cache-Control", "Cache-Control: no-store", "Set-Cookie: a=b",
			"Authorization: Bearer "+tokens.Access, "Content-Length: "+strconv.Itoa(o.Body.Len()))
		g.send("GET /shop", bearer(tokens.Access)).want(notAccepted)
		g = g.restart(settings)
		g.use(g.renew(tokens, nil).issued().Access).wantForwarded("X-Authgate-User: 9007199254740993", "X-Authgate-Roles: a,b", "X-Team: 1,2")
	})
}

func TestLoginUserInTheBody(t *testing.T) {
	g := start(t, fileStorage(t).logins(t, byID))
	for id, user := range map[string]string{
		`"bob"`: "bob", `0`: "0", `18446744073709551617`: "18446744073709551617", `1.2e3`: "1200", `"\u00fc"`: "%C3%BC",
		`null`: "", `""`: "", `" "`: "", `false`: "", `true`: "", `{}`: "", `{"a":1}`: "", `[7]`: "", `"\ud800"`: "", "\"\xfc\"": "",
	} {
		g.wantUser(user, 200, `{"id": `+id+`}`)
	}
	const success = `{"id":7}`
	for _, body := range []string{"", "{}", `{"ID":7}`, `[{"id":7}]`, `{"id":7`, success + "x", success + success, "<p>" + success,
		`{"id":7,"deep":` + strings.Repeat("[", 32) + strings.Repeat("]", 32) + "}", success + strings.Repeat(" ", 1<<20)} {
		g.wantUser("", 200, body)
	}
	for _, status := range []int{206, 302, 304, 401, 500} {
		g.wantUser("", status, success)
	}
	g.wantUser("7", 200, "\uFEFF"+success, "Content-Type: text/html")
	g.wantUser("7", 200, "{\"id\":7,\"name\":\"M\xfcller\"}")

	zipped := packed(gzip.NewWriter, success)
	g.wantUser("7", 200, zipped, "Content-Encoding: GZIP")
	g.wantUser("7", 200, packed(zlib.NewWriter, success), "Content-Encoding: deflate")
	g.wantUser("", 200, zipped[:len(zipped)-1], "Content-Encoding: gzip")
	g.wantUser("", 200, success, "Content-Encoding: gzip")
	g.wantUser("", 200, success, "Content-Encoding: br")
	g.wantUser("", 200, packed(gzip.NewWriter, success+strings.Repeat(" ", 1<<20)), "Content-Encoding: gzip")
	if g.logs.FilterMessageSnippet("cannot be read").Len() == 0 {
		t.Error("the log does not tell of the replies that could not be read")
	}
}

func TestLoginSuccess(t *testing.T) {
	for value, holds := range map[string]map[string]bool{
		"true": {`,"ok":true`: true, `,"ok":"true"`: true, `,"ok":false`: false, `,"ok":1`: false, `,"ok":[true]`: false, `,"ok":null`: false, ``: false},
		"0":    {`,"ok":0`: true, `,"ok":0.0`: true, `,"ok":1`: false, `,"ok":false`: false, ``: false},
		"null": {`,"ok":null`: true, `,"ok":"wrong"`: false, `,"ok":""`: false, ``: false},
	} {
		g := start(t, fileStorage(t).logins(t, byID+`, "success": {"path": "ok", "value": "`+value+`"}`))
		for field, holds := range holds {
			g.wantUser(map[bool]string{true: "7"}[holds], 200, `{"id":7`+field+`}`)
		}
	}
}

func TestLoginRefusesFieldsThatAClientPastedIn(t *testing.T) {
	g := start(t, fileStorage(t).logins(t, `"user": "user.id", "roles": "roles", "claims": [{"name": "team", "path": "team"}]`+ifOK))
	for _, body := range []string{
		`{"ok":false,"user":{"id":1},"ok":true}`,
		`{"ok":false,"user":{"id":1},"\u006fk":true}`,
		`{"ok":true,"user":null,"user":{"id":1}}`,
		`{"ok":true,"user":{"id":7,"id":1}}`,
		`{"ok":true,"user":{"id":7},"user.id":1}`,
		`{"ok":true,"user":{"id":7},"roles":[],"roles":["Admin"]}`,
		`{"ok":true,"user":{"id":7},"team":1,"team":2}`,
	} {
		g.wantUser("", 200, body)
	}
	g.wantUser("7", 200, `{"ok":true,"user":{"id":7,"name":"a","name":"b"},"users":1}`)
	g.wantUser("7", 200, `{"ok":true,"user.id":7}`)
}

func TestLoginRoles(t *testing.T) {
	g := start(t, fileStorage(t).logins(t, byID+`, "roles": "roles"`))
	for roles, want := range map[string]string{
		`"Admin"`: ": Admin", `3`: ": 3", `["a",2,"",null,false,["b"]]`: ": a,2", `"a,b"`: ": a%2Cb", `false`: "", `null`: "", `["\ud800"]`: "",
		`{"a":true,"b":false,"c":0,"d":"false","e":"N","f":null}`: ": a",
	} {
		g.use(g.login(200, `{"id":7,"roles":`+roles+`}`).stamp()).wantForwarded("X-Authgate-Roles" + want)
	}
}

func TestLoginUserInAHeader(t *testing.T) {
	g := start(t, fileStorage(t).logins(t, byHeader))
	g.wantUser("7", 204, "", "X-User: 7")
	g.wantUser("7", 200, `{"id":8}`, "X-User: 7")
	for _, headers := range [][]string{nil, {"X-User: "}, {"X-User: 7", "X-User: 8"}, {"X-User: \xfc"}} {
		g.wantUser("", 200, `{"id":7}`, headers...)
	}
	g.wantUser("", 302, "", "X-User: 7")

	g = start(t, fileStorage(t).logins(t, byHeader+ifOK))
	g.wantUser("7", 200, `{"ok":true}`, "X-User: 7")
	g.wantUser("", 200, `{"ok":false}`, "X-User: 7")
	g.wantUser("", 200, `<p>Wrong`, "X-User: 7")
}

func TestLoginUserComesFromTheUpstreamAlone(t *testing.T) {
	g := start(t, fileStorage(t).logins(t, byHeader))
	g.upstream = func(w http.ResponseWriter, r *http.Request) { w.Header()["X-User"] = r.Header["X-User"] }
	g.send("POST /api/login", "X-User: 1", "X_User: 1", "X-Authgate-User: 1", "Authorization: Basic YTpi").
		wantForwarded("X-User", "X_User", "X-Authgate-User", "Authorization: Basic YTpi").wantUnstamped()

	w := httptest.NewRecorder()
	w.Header().Set("X-User", "1")
	g.Middleware(replying(200, "")).ServeHTTP(w, request("POST /api/login"))
	if w.Header().Get("Authorization") != "" {
		t.Error("a handler in front of the gateway has named the user")
	}
}

func TestLoginIsOnePathAndMethod(t *testing.T) {
	g := start(t, fileStorage(t).logins(t, byID))
	g.upstream = replying(200, `{"id":7}`)
	for line, verdict := range map[string]string{
		"GET /api/login": missing, "POST /api/Login": missing, "POST /api/login/": missing, "POST /api/login/7": missing,
		"POST /api%2Flogin": ambiguous, "POST /api/login;x": ambiguous, "POST /api/login?_method=GET": ambiguous,
	} {
		g.send(line).check("", verdict)
	}
	g.send("POST /api/login", "X-HTTP-Method-Override: GET").want(ambiguous)
	g.send("GET /api/login", bearer(pipelineKey)).wantUnstamped()
	if g.send("POST /api/login", bearer("an expired token")).stamp() == "" {
		t.Error("an old credential stands in the way of a login")
	}
}

func TestLoginAsksForAReplyThatItCanRead(t *testing.T) {
	g := start(t, fileStorage(t).logins(t, byID))
	for asked, want := range map[string]string{
		"": "identity", "br, zstd": "identity", "*": "identity", "gzip;q=0": "identity", "gzip; q=0.000": "identity", "br, GZIP;q=0.5": "gzip",
	} {
		g.send("POST /api/login", "Accept-Encoding: "+asked, "Range: bytes=5-", "If-Range: x").wantForwarded("Accept-Encoding: "+want, "Range", "If-Range")
	}
}

func TestLoginFollowsTheAppsLimits(t *testing.T) {
	g := start(t, fileStorage(t).logins(t, byID, boundTo("device"), func(app *config.App) { app.Expires = config.Time(epoch.Add(time.Hour)) }))
	g.upstream = replying(200, `{"id":7}`)
	g.send("POST /api/login").want(badRequest)
	token := g.send("POST /api/login", "X-Device-Id: a").stamp()
	g.use(token, "X-Device-Id: a").want(passed)
	g.use(token, "X-Device-Id: b").want(mismatch)
	g.advance(time.Hour)
	g.send("POST /api/login", "X-Device-Id: a").want(appExpired)
}

// wantWithheld expects a 503 in the place of the upstream's success.
func (o outcome) wantWithheld() {
	o.t.Helper()
	o.want(passed)
	o.forwarded = nil
	o.want(unavailable).wantHeaders("Set-Cookie", "Authorization", "Cache-Control: no-store")
}

func TestLoginThatFitsNoToken(t *testing.T) {
	g := start(t, fileStorage(t).logins(t, byID+`, "roles": "roles"`))
	g.login(200, `{"id":7,"roles":"`+strings.Repeat("r", 16<<10)+`"}`, "Set-Cookie: a=b").wantWithheld()
	if g.logs.FilterMessageSnippet("do not fit").Len() != 1 {
		t.Error("the log does not say why")
	}
}

// FuzzLoginReply checks the gateway's reading against that of encoding/json.
func FuzzLoginReply(f *testing.F) {
	for _, seed := range []string{`{"ok":true,"id":7}`, "\uFEFF" + `{"ok":"true","id":"\u00fc","roles":{"a":true},"team":[1e3],"scope":0}`, `{"ok":false,"id":7,"ok":true}`, `[`} {
		f.Add([]byte(seed), false)
	}
	f.Add([]byte(`{"ok":true,"id":1.50}`), true)
	shared := start(f, fileStorage(f).logins(f, byID+ifOK+`, "roles": "roles", "claims": [{"name": "team", "path": "team"}]`))
	f.Fuzz(func(t *testing.T, text []byte, zip bool) {
		g := *shared
		g.t = t
		body, encoding := string(text), "identity"
		if zip {
			body, encoding = packed(gzip.NewWriter, body), "gzip"
		}
		o := g.login(200, body, "Content-Encoding: "+encoding)
		if o.stamp() == "" {
			if o.Body.String() != body && o.Code != 503 {
				t.Fatalf("without a session, the reply became %q", o.Body)
			}
			return
		}
		var sent, got map[string]json.RawMessage
		var ok any
		if json.Unmarshal(bytes.TrimPrefix(text, []byte("\uFEFF")), &sent) != nil || json.Unmarshal(sent["ok"], &ok) != nil || ok != true && ok != "true" {
			t.Fatal("a session for a reply that is no success")
		}
		if json.Unmarshal(o.Body.Bytes(), &got) != nil || string(got["access_token"]) != `"`+o.stamp()+`"` || !bytes.Equal(got["id"], sent["id"]) {
			t.Fatalf("the reply became %q", o.Body)
		}
		if forwarded := g.use(o.stamp()).want(passed).forwarded.Header; forwarded.Get("X-Authgate-User") == "" {
			t.Fatal("a session without a user")
		} else {
			wantValidValues(t, forwarded)
		}
	})
}
