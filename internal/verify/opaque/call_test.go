package opaque_test

import (
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestTheCallIsAFormWithTheSecretInBasicAlone(t *testing.T) {
	p := gatetest.StartIntrospector(t)
	token := p.Issue(nil)
	p.Handle(gatetest.IntrospectPath, func(w http.ResponseWriter, r *http.Request) {
		names := slices.Sorted(maps.Keys(r.Header))
		if r.PostForm.Encode() != "token="+token+"&token_type_hint=access_token" || r.URL.RawQuery != "tenant=a" || r.Header.Get("Accept") != "application/json" ||
			fmt.Sprint(names) != "[Accept Accept-Encoding Authorization Content-Length Content-Type User-Agent]" {
			t.Errorf("got %s with %v and %v", r.URL, r.PostForm, names)
		}
		p.Answer(w, r)
	})
	g := gatetest.Start(t, p.Serving(gatetest.Usual(t), func(b *config.JWT) { b.Introspect.URL += "?tenant=a" }))
	g.Send("GET /", gatetest.Bearer(token), "Cookie: a=b").Want(gatetest.Passed)
}

// raw answers with bytes that need not be HTTP.
func raw(text string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
			_, _ = io.WriteString(conn, text)
			_ = conn.Close()
		}
	}
}

func TestEachFaultGives503AndOneLineWithoutSecrets(t *testing.T) {
	const token, refuses = "op_t0ken+of/alice", "refuses the gateway's client"
	active := gatetest.ActiveReply(gatetest.Fields{"echo": token + gatetest.ClientSecret})
	for _, row := range []struct {
		cause string
		fault http.HandlerFunc
	}{
		{"EOF", raw("")},
		{"malformed HTTP", raw(token + "\r\n\r\n")},
		{"malformed HTTP", raw("token=" + url.QueryEscape(token) + "\r\n\r\n")},
		{"unexpected EOF", raw("HTTP/1.1 200 OK\r\nContent-Length: 999\r\n\r\n" + active)},
		{"status 500", gatetest.Replying(500, active)},
		{"status 429", gatetest.Replying(429, active)},
		{"status 201", gatetest.Replying(201, active)},
		{"status 400", gatetest.Replying(400, `{"error":"invalid_request"}`)},
		{"status 500", gatetest.Replying(500, `{"error":"invalid_token"}`)},
		{refuses, gatetest.Replying(401, `{"error":"invalid_token"}`)},
		{refuses, gatetest.Replying(403, active)},
		{refuses, gatetest.Replying(400, `{"error":"invalid_client"}`)},
		{"redirect", gatetest.Replying(307, active, "Location: /elsewhere")},
		{"redirect", gatetest.Replying(302, active, "Location: /elsewhere")},
		{"64 KiB", gatetest.Replying(200, active+strings.Repeat(" ", 64<<10+1-len(active)))},
		{"64 KiB", func(w http.ResponseWriter, _ *http.Request) {
			for err := error(nil); err == nil; {
				_, err = w.Write(make([]byte, 4096))
			}
		}},
		{"cannot be read", gatetest.Replying(200, "<html>"+token)},
		{"cannot be read", gatetest.Replying(200, "")},
		{"cannot be read", gatetest.Replying(200, "["+active+"]")},
		{"cannot be read", gatetest.Replying(200, active[:len(active)-1])},
		{"the error invalid_request", gatetest.Replying(400, `{"error":"invalid_request"}`)},
		{"lacks active", gatetest.Replying(200, gatetest.ActiveReply(gatetest.Fields{"active": nil, "Active": true}))},
	} {
		t.Run(row.cause, func(t *testing.T) {
			p := gatetest.StartIntrospector(t)
			p.Handle(gatetest.IntrospectPath, row.fault)
			g := gatetest.Start(t, p.Serving(gatetest.Usual(t), func(b *config.JWT) { b.Introspect.URL += "?key=s3cret" }))
			var told string
			for range 3 {
				told += g.Get(token).Want(gatetest.Unavailable).Body.String()
			}
			g.WantMessages(1, faultLine)
			if lines := fmt.Sprint(g.Logs.FilterMessageSnippet(faultLine).All()); !strings.Contains(lines, row.cause) || p.Visits("/elsewhere") > 0 {
				t.Errorf("the log has %s", lines)
			}
			if told += fmt.Sprint(g.Logs.All()); strings.Contains(told, "t0ken") || strings.Contains(told, "s3cret") {
				t.Errorf("a credential is in %s", told)
			}
		})
	}
}

func TestShortJunkDoesNotGarbleTheLine(t *testing.T) {
	p := gatetest.StartIntrospector(t)
	g := gatetest.Start(t, p.Serving(gatetest.Usual(t), func(b *config.JWT) { b.Introspect.ClientSecret = "wrong" }))
	if g.Get("e").Want(gatetest.Unavailable); !strings.Contains(fmt.Sprint(g.Logs.All()), "the provider refuses the gateway's client") {
		t.Errorf("the log has %v", g.Logs.All())
	}
}

func TestOddRepliesThatAreNoFault(t *testing.T) {
	p, active := gatetest.StartIntrospector(t), gatetest.ActiveReply(nil)
	g := gatetest.Start(t, p.Serving(gatetest.Usual(t)))
	for n, row := range []struct {
		status        int
		body, verdict string
	}{
		{400, `{"error":"invalid_token"}`, gatetest.Invalid}, {400, `{"error":"unsupported_token_type"}`, gatetest.Invalid},
		{200, "\uFEFF" + active, gatetest.Passed}, {200, active + strings.Repeat(" ", 64<<10-len(active)), gatetest.Passed},
		{200, `{"active":false,` + active[1:], gatetest.Invalid},
		{200, strings.Replace(active, "true", " true\n", 1), gatetest.Passed},
	} {
		p.Handle(gatetest.IntrospectPath, gatetest.Replying(row.status, row.body))
		g.Get(fmt.Sprint("token", n)).Check(strings.TrimSpace(row.body), row.verdict)
	}
	g.WantMessages(0, faultLine)
}

func TestASlowProviderIsAFault(t *testing.T) {
	for _, sendsHeaders := range []bool{false, true} {
		p := gatetest.StartIntrospector(t)
		p.Handle(gatetest.IntrospectPath, func(w http.ResponseWriter, r *http.Request) {
			if sendsHeaders {
				_ = http.NewResponseController(w).Flush()
			}
			<-r.Context().Done()
		})
		a := startAsker(t, p, 5*briefly, never, 0)
		if _, err := a.ask(t.Context(), "slow"); err == nil || !strings.Contains(err.Error(), "no whole reply within") || a.logs.FilterMessageSnippet(faultLine).Len() != 1 {
			t.Errorf("got %v, and the log has %v", err, a.logs.All())
		}
	}
}

func TestAnOutageSparesWhatIsCachedAndEnds(t *testing.T) {
	p := gatetest.StartIntrospector(t)
	g, token := gatetest.Start(t, p.Serving(gatetest.Usual(t))), p.Issue(nil)
	g.Get(token).Want(gatetest.Passed)
	p.Handle(gatetest.IntrospectPath, raw(""))
	g.Get(token).Want(gatetest.Passed)
	g.Advance(30 * time.Second)
	g.Get(token).Want(gatetest.Unavailable).WantHeaders("Retry-After: 1", "WWW-Authenticate")
	g.Get(g.Token(nil)).Want(gatetest.Passed)
	g.Get(gatetest.ReportsKey).Want(gatetest.Passed)
	g.WantMessages(0, "answers about opaque tokens again")

	p.Handle(gatetest.IntrospectPath, p.Answer)
	g.Get(token).Want(gatetest.Passed)
	g.Get(p.Issue(nil)).Want(gatetest.Passed)
	g.WantMessages(1, "answers about opaque tokens again")
}

func TestAKeptConnectionThatDiesCostsNoRequest(t *testing.T) {
	p := gatetest.StartIntrospector(t)
	var used sync.Map
	var dropped atomic.Int32
	p.Handle(gatetest.IntrospectPath, func(w http.ResponseWriter, r *http.Request) {
		if _, again := used.LoadOrStore(r.RemoteAddr, true); again {
			dropped.Add(1)
			raw("")(w, r)
		} else {
			p.Answer(w, r)
		}
	})
	g := gatetest.Start(t, p.Serving(gatetest.Usual(t)))
	gatetest.Eventually(t, "a connection is used again", func() bool { g.Get(p.Issue(nil)).Want(gatetest.Passed); return dropped.Load() > 0 })
	g.WantMessages(0, faultLine)
}
