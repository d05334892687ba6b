package test

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

const (
	jsonType   = "application/json"
	bodyRoutes = `
route /events {
	pin json tenant {claim.tenant}
	max_body 1KiB
}
route /nested {
	pin json context.user.id {user} optional
}
route /query {
	pin query db {claim.tenant}
	max_body 1KiB
}
route /large {
	pin json tenant {claim.tenant}
}
route /header {
	pin header X-Tenant {claim.tenant}
}
`
)

// eachFraming sends a body with its length, without it, and after asking for leave.
func eachFraming(r harness.Request) []harness.Request {
	return []harness.Request{r, streamed(r), r.With("Expect", "100-continue"), streamed(r).With("Expect", "100-continue")}
}

func wantEchoed(t *testing.T, got harness.Reply, body string) http.Header {
	t.Helper()
	seen := got.Passed(t)
	if got.Body != body {
		t.Errorf("%s, want %.300q", got, body)
	}
	return seen.Header
}

func TestPinsInBodies(t *testing.T) {
	t.Parallel()
	key, block := tenantKey(t, "acme")
	harness.OverEachProtocol(t, func(t *testing.T, p harness.Protocol) {
		s := p.StartServer(t, harness.Gateway(block+harness.JWTBlock(t, "")+bodyRoutes))
		for name, test := range map[string]func(*testing.T, harness.Client, string){
			"JSON": testPinnedJSON, "refused": testRefusedBodies, "unchanged": testUnchangedBodies,
		} {
			t.Run(name, func(t *testing.T) { test(t, s.Client, key) })
		}
		if p != harness.HTTP1 {
			return
		}
		as := "\nAuthorization: Bearer " + key
		wantEchoed(t, s.Raw(t, "POST /events\nTransfer-Encoding: chunked"+as, "5\n{\"ten\n7;x=y\nant\":1}\n0\n\n"), `{"tenant":"acme"}`)
		s.Raw(t, "POST /query\nTransfer-Encoding: chunked\nContent-Type: "+formType+as, "1\nd\n3\nb=x\n0\n\n").Refused(t, 400, "ambiguous_request")
		s.Raw(t, "POST /events\nTransfer-Encoding: chunked"+as, "2\n{}\nbroken\n").Refused(t, 400, "invalid_request")
		// Without its type, some upstreams would read this body as a form.
		seen := s.Raw(t, "POST /query\nConnection: Content-Type\nContent-Type: text/plain\nContent-Length: 4"+as, "db=x").Passed(t)
		harness.WantHeader(t, seen.Header, "Content-Type", "text/plain")
		// These bodies never come, and the refusals do not ask for them.
		const waiting = "\nExpect: 100-continue\nContent-Length: 2000"
		s.Raw(t, "POST /events"+waiting+as, "").Refused(t, 413, "too_large")
		s.Raw(t, "POST /query\nContent-Type: "+multipartType+waiting+as, "").Refused(t, 400, "ambiguous_request")
		s.Raw(t, "POST /large"+waiting, "").Refused(t, 401, "missing_credential")
	})
}

func testPinnedJSON(t *testing.T, c harness.Client, key string) {
	const pinned = `{"tenant":"acme"}`
	alice := harness.Token(t, nil)
	as := func(tenant any) string { return harness.Token(t, testkit.Claims{"tenant": tenant}) }
	for _, each := range []struct{ path, bearer, sent, want string }{
		{"/events", key, `{}`, pinned},
		{"/events", key, `{"tenant":1,"TENANT":2,"ten\u0061nt":3,"n":12345678901234567890.0}`, `{"n":12345678901234567890.0,"tenant":"acme"}`},
		{"/events", key, `[{"tenant":"x"},{}]`, "[" + pinned + "," + pinned + "]"},
		{"/events", key, "{\"tenant\":\"x\"}\r\n\n{}\n", pinned + "\r\n\n" + pinned + "\n"},
		{"/events", key, `{"a":"{env.HOME}"}`, `{"a":"{env.HOME}","tenant":"acme"}`},
		{"/events", as(`{env.HOME}","a":"`), `{}`, `{"tenant":"{env.HOME}\",\"a\":\""}`},
		{"/events", as(int64(9007199254740993)), `{}`, `{"tenant":9007199254740993}`},
		{"/events", as([]string{"a", "b"}), `{}`, `{"tenant":["a","b"]}`},
		{"/nested", alice, `{"context.user.id":"x"}`, `{"context":{"user":{"id":"alice"}}}`},
		{"/nested", key, `{"context":{"user":{"id":"x","a":1}}}`, `{"context":{"user":{"a":1}}}`},
		{"/large", key, strings.Repeat("{\"tenant\":\"globex\"}\n", 20_000), strings.Repeat(pinned+"\n", 20_000)},
	} {
		r := posting(each.path, jsonType, each.sent).As(each.bearer)
		for _, r := range append(eachFraming(r), packed(r), streamed(packed(r)), r.With("Content-Type", "text/plain"), r.With("Content-Type", formType)) {
			header := wantEchoed(t, c.Do(t, r), each.want)
			harness.WantHeader(t, header, "Content-Length", strconv.Itoa(len(each.want)))
			harness.WantHeader(t, header, "Content-Encoding")
		}
	}
	for _, method := range []string{http.MethodGet, http.MethodPut, http.MethodPatch, http.MethodDelete, http.MethodOptions} {
		r := harness.Request{Method: method, Path: "/events", Bearer: key}
		wantEchoed(t, c.Do(t, r), "")
		r.Body = `{"tenant":"x"}`
		wantEchoed(t, c.Do(t, r), pinned)
		wantEchoed(t, c.Do(t, streamed(r)), pinned)
	}
}

func testRefusedBodies(t *testing.T, c harness.Client, key string) {
	event := func(body string) harness.Request { return posting("/events", jsonType, body) }
	form := func(body string) harness.Request { return posting("/query", formType, body) }
	ofSize := func(size int) string { return fmt.Sprintf(`{"a":"%s"}`, strings.Repeat("a", size-8)) }
	c.Do(t, event(ofSize(1024)).As(key)).Passed(t)
	for _, each := range []struct {
		status   int
		code     string
		requests []harness.Request
	}{
		{413, "too_large", []harness.Request{event(ofSize(1025)), packed(event(ofSize(1025))), form(ofSize(1025)), packed(form(ofSize(100_000)))}},
		{400, "invalid_request", []harness.Request{
			event("{}\n{"), event(`[{},1]`), event(`"text"`), event(`{}{}`), event("{\"a\":\"\xff\"}"), event("tenant=x"),
			event("{}").With("Content-Encoding", "br"), event("{}").With("Content-Encoding", "gzip"), form("a=1").With("Content-Encoding", "deflate"),
			event("{}").With("Content-Type", jsonType+"; charset=utf-16"), posting("/nested", jsonType, `{"context":[]}`),
		}},
		{400, "ambiguous_request", []harness.Request{
			form("a=1&db=x"), packed(form("DB[]=x")), posting("/query", multipartType, multipartField("a", "1")),
			posting("/events", formType, `{"a":"&tenant=x&"}`),
		}},
	} {
		for _, r := range each.requests {
			for _, r := range eachFraming(r.As(key)) {
				c.Do(t, r).Refused(t, each.status, each.code)
			}
		}
	}
}

func testUnchangedBodies(t *testing.T, c harness.Client, key string) {
	for _, r := range []harness.Request{
		posting("/query", formType, "SELECT 100% FROM t WHERE db = 'x'\n"), packed(posting("/query", formType, "a=1&b=%zz")),
		// These are not read, so max_body is not about them.
		posting("/query", "text/plain", strings.Repeat("db=x&", 1000)), posting("/query", jsonType, "\xff").With("Content-Encoding", "br"),
		posting("/header", multipartType, multipartField("db", "x")),
	} {
		for _, r := range eachFraming(r.As(key)) {
			header := wantEchoed(t, c.Do(t, r), r.Body)
			for _, name := range []string{"Content-Type", "Content-Encoding"} {
				harness.WantHeader(t, header, name, r.Header.Values(name)...)
			}
		}
	}
	harness.WantHeader(t, wantEchoed(t, c.Do(t, posting("/query", "", "db=x").As(key)), "db=x"), "Content-Type", "application/octet-stream")
}
