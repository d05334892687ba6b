package login_test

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
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func stampOf(o gatetest.Outcome) string {
	return strings.TrimPrefix(o.Result().Header.Get("Authorization"), "Bearer ")
}

// wantUser expects a session of this user. For none, the body must be unchanged.
func wantUser(g *gatetest.Gate, user string, status int, body string, headers ...string) {
	g.T.Helper()
	o := g.Login(status, body, headers...).Want(gatetest.Passed)
	switch {
	case o.Code != status || (user == "") != (stampOf(o) == "") || user == "" && o.Body.String() != body:
		g.T.Errorf("%d %.200q %q became %d %.200q, want the user %q", status, body, headers, o.Code, o.Body, user)
	case user != "":
		g.Use(stampOf(o)).WantForwarded("X-Authgate-User: " + user)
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
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		settings := s.Logins(t, `"user": "user.id", "roles": "user.roles", "claims": [{"name": "team", "path": "user.team"}, {"name": "plan", "path": "plan"}]`)
		g := gatetest.Start(t, settings)
		const user = `"user":{"id":9007199254740993,"roles":["a","b"],"team":[1,2]}`
		o := g.Login(201, `{"access_token":"theirs",`+user+`,"scope":1}`,
			"Etag: \"1\"", "Last-Modified: Mon, 01 Jan 2029 00:00:00 GMT", "Content-Digest: x", "Content-Length: 1",
			"Cache-Control: public", "CDN-Cache-Control: max-age=9", "Authorization: theirs", "Set-Cookie: a=b")
		var tokens gatetest.Issued
		if err := json.Unmarshal(o.Body.Bytes(), &tokens); err != nil || o.Code != 201 || !strings.HasPrefix(o.Body.String(), "{"+user+`,"access_token":"ey`) {
			t.Fatalf("got %d %s: %v", o.Code, o.Body, err)
		}
		if want := (gatetest.Issued{Access: stampOf(o), Refresh: tokens.Refresh, Type: "Bearer", ExpiresIn: 3600, Scope: "read write"}); tokens != want {
			t.Errorf("got %v, want %v", tokens, want)
		}
		o.WantHeaders("Etag", "Last-Modified", "Content-Digest", "Cdn-Cache-Control", "Cache-Control: no-store", "Set-Cookie: a=b",
			"Authorization: Bearer "+tokens.Access, "Content-Length: "+strconv.Itoa(o.Body.Len()))
		g.Send("GET /shop", gatetest.Bearer(tokens.Access)).Want(gatetest.NotAccepted)
		g = g.Restart(settings)
		g.Use(g.Renew(tokens, nil).Issued().Access).WantForwarded("X-Authgate-User: 9007199254740993", "X-Authgate-Roles: a,b", "X-Team: 1,2")
	})
}

func TestLoginUserInTheBody(t *testing.T) {
	g := gatetest.Start(t, gatetest.FileStorage(t).Logins(t, gatetest.ByID))
	for id, user := range map[string]string{
		`"bob"`: "bob", `0`: "0", `18446744073709551617`: "18446744073709551617", `1.2e3`: "1200", `"\u00fc"`: "%C3%BC",
		`null`: "", `""`: "", `" "`: "", `false`: "", `true`: "", `{}`: "", `{"a":1}`: "", `[7]`: "", `"\ud800"`: "", "\"\xfc\"": "",
	} {
		wantUser(g, user, 200, `{"id": `+id+`}`)
	}
	const success = `{"id":7}`
	for _, body := range []string{"", "{}", `{"ID":7}`, `[{"id":7}]`, `{"id":7`, success + "x", success + success, "<p>" + success,
		`{"id":7,"deep":` + strings.Repeat("[", 32) + strings.Repeat("]", 32) + "}", success + strings.Repeat(" ", 1<<20)} {
		wantUser(g, "", 200, body)
	}
	for _, status := range []int{206, 302, 304, 401, 500} {
		wantUser(g, "", status, success)
	}
	wantUser(g, "7", 200, "\uFEFF"+success, "Content-Type: text/html")
	wantUser(g, "7", 200, "{\"id\":7,\"name\":\"M\xfcller\"}")

	zipped := packed(gzip.NewWriter, success)
	wantUser(g, "7", 200, zipped, "Content-Encoding: GZIP")
	wantUser(g, "7", 200, packed(zlib.NewWriter, success), "Content-Encoding: deflate")
	wantUser(g, "", 200, zipped[:len(zipped)-1], "Content-Encoding: gzip")
	wantUser(g, "", 200, success, "Content-Encoding: gzip")
	wantUser(g, "", 200, success, "Content-Encoding: br")
	wantUser(g, "", 200, packed(gzip.NewWriter, success+strings.Repeat(" ", 1<<20)), "Content-Encoding: gzip")
	if g.Logs.FilterMessageSnippet("cannot be read").Len() == 0 {
		t.Error("the log does not tell of the replies that could not be read")
	}
}

func TestLoginSuccess(t *testing.T) {
	for value, holds := range map[string]map[string]bool{
		"true": {`,"ok":true`: true, `,"ok":"true"`: true, `,"ok":false`: false, `,"ok":1`: false, `,"ok":[true]`: false, `,"ok":null`: false, ``: false},
		"0":    {`,"ok":0`: true, `,"ok":0.0`: true, `,"ok":1`: false, `,"ok":false`: false, ``: false},
		"null": {`,"ok":null`: true, `,"ok":"wrong"`: false, `,"ok":""`: false, ``: false},
	} {
		g := gatetest.Start(t, gatetest.FileStorage(t).Logins(t, gatetest.ByID+`, "success": {"path": "ok", "value": "`+value+`"}`))
		for field, holds := range holds {
			wantUser(g, map[bool]string{true: "7"}[holds], 200, `{"id":7`+field+`}`)
		}
	}
}

func TestLoginRefusesFieldsThatAClientPastedIn(t *testing.T) {
	g := gatetest.Start(t, gatetest.FileStorage(t).Logins(t, `"user": "user.id", "roles": "roles", "claims": [{"name": "team", "path": "team"}]`+gatetest.IfOK))
	for _, body := range []string{
		`{"ok":false,"user":{"id":1},"ok":true}`,
		`{"ok":false,"user":{"id":1},"\u006fk":true}`,
		`{"ok":true,"user":null,"user":{"id":1}}`,
		`{"ok":true,"user":{"id":7,"id":1}}`,
		`{"ok":true,"user":{"id":7},"user.id":1}`,
		`{"ok":true,"user":{"id":7},"roles":[],"roles":["Admin"]}`,
		`{"ok":true,"user":{"id":7},"team":1,"team":2}`,
	} {
		wantUser(g, "", 200, body)
	}
	wantUser(g, "7", 200, `{"ok":true,"user":{"id":7,"name":"a","name":"b"},"users":1}`)
	wantUser(g, "7", 200, `{"ok":true,"user.id":7}`)
}

func TestLoginRoles(t *testing.T) {
	g := gatetest.Start(t, gatetest.FileStorage(t).Logins(t, gatetest.ByID+`, "roles": "roles"`))
	for roles, want := range map[string]string{
		`"Admin"`: ": Admin", `3`: ": 3", `["a",2,"",null,false,["b"]]`: ": a,2", `"a,b"`: ": a%2Cb", `false`: "", `null`: "", `["\ud800"]`: "",
		`{"a":true,"b":false,"c":0,"d":"false","e":"N","f":null}`: ": a",
	} {
		g.Use(stampOf(g.Login(200, `{"id":7,"roles":`+roles+`}`))).WantForwarded("X-Authgate-Roles" + want)
	}
}

func TestLoginUserInAHeader(t *testing.T) {
	g := gatetest.Start(t, gatetest.FileStorage(t).Logins(t, gatetest.ByHeader))
	wantUser(g, "7", 204, "", "X-User: 7")
	wantUser(g, "7", 200, `{"id":8}`, "X-User: 7")
	for _, headers := range [][]string{nil, {"X-User: "}, {"X-User: 7", "X-User: 8"}, {"X-User: \xfc"}} {
		wantUser(g, "", 200, `{"id":7}`, headers...)
	}
	wantUser(g, "", 302, "", "X-User: 7")

	g = gatetest.Start(t, gatetest.FileStorage(t).Logins(t, gatetest.ByHeader+gatetest.IfOK))
	wantUser(g, "7", 200, `{"ok":true}`, "X-User: 7")
	wantUser(g, "", 200, `{"ok":false}`, "X-User: 7")
	wantUser(g, "", 200, `<p>Wrong`, "X-User: 7")
}

func TestLoginUserComesFromTheUpstreamAlone(t *testing.T) {
	g := gatetest.Start(t, gatetest.FileStorage(t).Logins(t, gatetest.ByHeader))
	g.Upstream = func(w http.ResponseWriter, r *http.Request) { w.Header()["X-User"] = r.Header["X-User"] }
	g.Send("POST /api/login", "X-User: 1", "X_User: 1", "X-Authgate-User: 1", "Authorization: Basic YTpi").
		WantForwarded("X-User", "X_User", "X-Authgate-User", "Authorization: Basic YTpi").WantUnstamped()

	w := httptest.NewRecorder()
	w.Header().Set("X-User", "1")
	g.Middleware(gatetest.Replying(200, "")).ServeHTTP(w, gatetest.Request("POST /api/login"))
	if w.Header().Get("Authorization") != "" {
		t.Error("a handler in front of the gateway has named the user")
	}
}

func TestLoginIsOnePathAndMethod(t *testing.T) {
	g := gatetest.Start(t, gatetest.FileStorage(t).Logins(t, gatetest.ByID))
	g.Upstream = gatetest.Replying(200, `{"id":7}`)
	for line, verdict := range map[string]string{
		"GET /api/login": gatetest.Missing, "POST /api/Login": gatetest.Missing, "POST /api/login/": gatetest.Missing, "POST /api/login/7": gatetest.Missing,
		"POST /api%2Flogin": gatetest.Ambiguous, "POST /api/login;x": gatetest.Ambiguous, "POST /api/login?_method=GET": gatetest.Ambiguous,
	} {
		g.Send(line).Check("", verdict)
	}
	g.Send("POST /api/login", "X-HTTP-Method-Override: GET").Want(gatetest.Ambiguous)
	g.Send("GET /api/login", gatetest.Bearer(gatetest.PipelineKey)).WantUnstamped()
	if stampOf(g.Send("POST /api/login", gatetest.Bearer("an expired token"))) == "" {
		t.Error("an old credential stands in the way of a login")
	}
}

func TestLoginAsksForAReplyThatItCanRead(t *testing.T) {
	g := gatetest.Start(t, gatetest.FileStorage(t).Logins(t, gatetest.ByID))
	for asked, want := range map[string]string{
		"": "identity", "br, zstd": "identity", "*": "identity", "gzip;q=0": "identity", "gzip; q=0.000": "identity", "br, GZIP;q=0.5": "gzip",
	} {
		g.Send("POST /api/login", "Accept-Encoding: "+asked, "Range: bytes=5-", "If-Range: x").WantForwarded("Accept-Encoding: "+want, "Range", "If-Range")
	}
}

func TestLoginFollowsTheAppsLimits(t *testing.T) {
	g := gatetest.Start(t, gatetest.FileStorage(t).Logins(t, gatetest.ByID, gatetest.BoundTo("device"), func(app *config.App) { app.Expires = config.Time(gatetest.Epoch.Add(time.Hour)) }))
	g.Upstream = gatetest.Replying(200, `{"id":7}`)
	g.Send("POST /api/login").Want(gatetest.BadRequest)
	token := stampOf(g.Send("POST /api/login", "X-Device-Id: a"))
	g.Use(token, "X-Device-Id: a").Want(gatetest.Passed)
	g.Use(token, "X-Device-Id: b").Want(gatetest.Mismatch)
	g.Advance(time.Hour)
	g.Send("POST /api/login", "X-Device-Id: a").Want(gatetest.AppExpired)
}

func TestLoginThatFitsNoToken(t *testing.T) {
	g := gatetest.Start(t, gatetest.FileStorage(t).Logins(t, gatetest.ByID+`, "roles": "roles"`))
	g.Login(200, `{"id":7,"roles":"`+strings.Repeat("r", 16<<10)+`"}`, "Set-Cookie: a=b").WantWithheld()
	if g.Logs.FilterMessageSnippet("do not fit").Len() != 1 {
		t.Error("the log does not say why")
	}
}

// FuzzLoginReply checks the gateway's reading against that of encoding/json.
func FuzzLoginReply(f *testing.F) {
	for _, seed := range []string{`{"ok":true,"id":7}`, "\uFEFF" + `{"ok":"true","id":"\u00fc","roles":{"a":true},"team":[1e3],"scope":0}`, `{"ok":false,"id":7,"ok":true}`, `[`} {
		f.Add([]byte(seed), false)
	}
	f.Add([]byte(`{"ok":true,"id":1.50}`), true)
	shared := gatetest.Start(f, gatetest.FileStorage(f).Logins(f, gatetest.ByID+gatetest.IfOK+`, "roles": "roles", "claims": [{"name": "team", "path": "team"}]`))
	f.Fuzz(func(t *testing.T, text []byte, zip bool) {
		g := *shared
		g.T = t
		body, encoding := string(text), "identity"
		if zip {
			body, encoding = packed(gzip.NewWriter, body), "gzip"
		}
		o := g.Login(200, body, "Content-Encoding: "+encoding)
		if stampOf(o) == "" {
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
		if json.Unmarshal(o.Body.Bytes(), &got) != nil || string(got["access_token"]) != `"`+stampOf(o)+`"` || !bytes.Equal(got["id"], sent["id"]) {
			t.Fatalf("the reply became %q", o.Body)
		}
		if forwarded := g.Use(stampOf(o)).Want(gatetest.Passed).Forwarded.Header; forwarded.Get("X-Authgate-User") == "" {
			t.Fatal("a session without a user")
		} else {
			gatetest.WantValidValues(t, forwarded)
		}
	})
}
