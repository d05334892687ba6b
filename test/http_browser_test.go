package test

import (
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

// browserCalls notes what the page can see of each call.
const browserCalls = `
const call = async (url, init) => {
	try {
		const response = await fetch(url, init);
		const error = response.ok ? '' : (await response.json()).error;
		return { status: response.status, error,
			challenge: response.headers.get('WWW-Authenticate'), stamp: response.headers.get('Authorization') };
	} catch (error) {
		if (error instanceof TypeError) return { error: 'blocked' };
		throw error;
	}
};
const as = (authorization, id) => ({ method: 'PUT', headers: { Authorization: authorization, 'X-Test-Request': id } });
const seen = {};
for (const [name, url] of Object.entries(input.sites)) {
	seen[name + ' valid'] = await call(url, as('Bearer ' + input.valid, name));
	seen[name + ' missing'] = await call(url);
	seen[name + ' expired'] = await call(url, as('Bearer ' + input.expired, 'expired'));
}
for (const name of ['listed', 'any']) {
	const due = seen[name + ' due'] = await call(input.sites[name], as('Bearer ' + input.due[name], 'due'));
	seen[name + ' successor'] = await call(input.sites[name], as(due.stamp, 'successor'));
}

// Cookies ignore ports, so this one goes to the gateway too. A form could send these.
document.cookie = 'session=' + input.valid;
for (const [name, url] of Object.entries(input.sites)) {
	await fetch(url + 'form', { method: 'POST', mode: 'no-cors', credentials: 'include' });
	seen[name + ' cookie'] = await call(url, { credentials: 'include' });
}
return seen;
`

func TestPageOnAnotherOrigin(t *testing.T) {
	t.Parallel()
	p, s := harness.NewPage(t), harness.NewServer(t)
	policies := map[string]string{"listed": "cors " + p.Origin, "any": "cors *", "unlisted": "cors https://app.test", "none": ""}
	sites, forms := map[string]string{}, make(chan string, len(policies))
	var directives string
	for name, policy := range policies {
		directives += "handle /" + name + "/* {\n" +
			harness.Guarded(harness.JWTBlock(t, "rotate 2h {\nbefore 30m\n}")+"from header Authorization\nfrom cookie session\n"+policy) + "\n}\n"
		sites[name] = s.URL("/" + name + "/")
		s.Upstream.Handle("/"+name+"/form", func(http.ResponseWriter, *http.Request) { forms <- name })
	}
	s.Start(harness.Site("", directives))

	valid := harness.Token(t, nil)
	s.Logs.Forbid(valid)
	var seen map[string]struct {
		Status                  int
		Error, Challenge, Stamp string
	}
	p.Run(t, browserCalls, map[string]any{
		"sites": sites, "valid": valid, "expired": harness.Token(t, testkit.Claims{"exp": harness.In(-time.Hour)}),
		"due": map[string]string{"listed": harness.DueToken(t, nil), "any": harness.DueToken(t, nil)},
	}, &seen)

	want := func(call string, status int, code string) {
		t.Helper()
		if got := seen[call]; got.Status != status || got.Error != code {
			t.Errorf("%s: the page saw %d %q, want %d %q", call, got.Status, got.Error, status, code)
		}
	}
	for _, name := range []string{"listed", "any"} {
		want(name+" valid", 200, "")
		want(name+" missing", 401, "missing_credential")
		want(name+" expired", 401, "token_expired")
		want(name+" due", 200, "")
		want(name+" successor", 200, "")
		if got := seen[name+" expired"].Challenge; !strings.Contains(got, "invalid_token") {
			t.Errorf("%s: the page read the challenge %q", name, got)
		}
		if !strings.HasPrefix(seen[name+" due"].Stamp, "Bearer ") {
			t.Errorf("%s: the page could not read the successor", name)
		}
	}
	for _, name := range []string{"unlisted", "none"} {
		want(name+" valid", 0, "blocked")
		want(name+" missing", 0, "blocked")
		want(name+" cookie", 0, "blocked")
		if s.Upstream.Saw(name) != nil {
			t.Errorf("%s: the call reached the upstream", name)
		}
	}
	want("listed cookie", 200, "")
	want("any cookie", 0, "blocked")
	if len(forms) != 1 || <-forms != "listed" {
		t.Error("want a form with a cookie to pass from the listed origin, and from no other")
	}
}

const preflightedCalls = `
const seen = {};
for (const name of input.names) {
	const headers = { Authorization: 'Bearer ' + input.token, 'X-Test-Request': name };
	const response = await fetch(input.url + name + '/p?_method=PUT', { method: 'POST', headers, body: name });
	seen[name] = await response.text();
}
return seen;
`

func TestPageOverQUIC(t *testing.T) {
	t.Parallel()
	p, s := harness.NewPage(t), harness.HTTP3.NewServer(t)
	policies := map[string]string{"listed": p.Origin, "any": "*", "upstream": "upstream"}
	var directives string
	for name, policy := range policies {
		directives += "handle /" + name + "/* {\n" + harness.Guarded(harness.JWTBlock(t, "")+"cors "+policy) + "\n}\n"
	}
	s.Upstream.Handle("/upstream/p", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Access-Control-Allow-Origin", p.Origin)
		w.Header().Set("Access-Control-Allow-Headers", r.Header.Get("Access-Control-Request-Headers"))
		body, _ := io.ReadAll(r.Body) // the page sees what is missing
		_, _ = w.Write(body)
	})
	s.Start(harness.Site("", directives))
	p.UseQUIC(s)

	valid := harness.Token(t, nil)
	s.Logs.Forbid(valid)
	var seen map[string]string
	p.Run(t, preflightedCalls, map[string]any{"url": s.URL("/"), "names": slices.Collect(maps.Keys(policies)), "token": valid}, &seen)
	for name := range policies {
		call := s.Upstream.Saw(name)
		if call == nil || seen[name] != name {
			t.Fatalf("%s: the page read %q", name, seen[name])
		}
		harness.WantHeader(t, call.Header, "X-Authgate-User", testkit.User)
		for _, method := range []string{"OPTIONS", "POST"} {
			s.Logs.Await(t, "http.log.access", `"proto":"HTTP/3.0"`, `"method":"`+method+`"`, `"uri":"/`+name+"/p")
		}
	}
}
