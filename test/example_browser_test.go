package test

import (
	"io"
	"maps"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"testing"

	"github.com/authgate/authgate/test/harness"
)

func TestBrowserExample(t *testing.T) {
	t.Parallel()
	s := harness.StartExample(t, "browser-app")
	if got := s.Get(t, "/", ""); got.Status != http.StatusOK || !strings.Contains(got.Body, "client.js") {
		t.Errorf("%s, want the page", got)
	}
	event := harness.Post("/events", harness.Fields{"name": "click"})
	s.Do(t, event).Refused(t, 401, "missing_credential")
	session := s.Granted(t, harness.Post("/auth/upgrade", harness.Fields{"public_token": "public_example"}))
	if got := s.Do(t, event.As(session.Access)); got.Status != http.StatusAccepted {
		t.Errorf("%s, want 202", got)
	}

	t.Run("in Chromium", func(t *testing.T) {
		p := harness.NewPage(t)
		network := newBrowserNetwork(p, s)
		var lines map[string]int
		p.Run(t, twoTabs, nil, &lines)
		if want := map[string]int{"202 accepted from web": 62}; !maps.Equal(lines, want) {
			t.Errorf("the tabs show %v, want %v", lines, want)
		}
		network.mu.Lock()
		defer network.mu.Unlock()
		// One renewal each for the expiry and the move; the third finds the session over.
		want := map[string]int{"/auth/upgrade 200 OK": 2, "/auth/renew 200 OK": 2, "/auth/renew 401 Unauthorized": 1}
		if !maps.Equal(network.calls, want) {
			t.Errorf("the tabs called %v, want %v", network.calls, want)
		}
	})
}

// twoTabs presses the example's buttons, and counts the lines that it shows.
const twoTabs = `
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const until = async (done) => { while (!done()) await pause(20); };
const tabs = [open('/example/'), open('/example/')];
const lines = () => tabs.flatMap((tab) => [...tab.document.querySelectorAll('li')]);
const press = async (id, events) => {
	const expected = lines().length + events * tabs.length;
	for (const tab of tabs) tab.document.getElementById(id).click();
	await until(() => lines().length === expected);
};
await until(() => tabs.every((tab) => tab.document.getElementById('ten')?.onclick));

await press('one', 1);
await pause(2100); // the first token expires
await press('ten', 10);
await fetch('/network/move');
await press('ten', 10);
await fetch('/network/revoke');
await press('ten', 10);

const counts = {};
for (const { textContent } of lines()) counts[textContent] = (counts[textContent] ?? 0) + 1;
return counts;
`

// browserNetwork brings the example to the origin of the test's page, which can
// then reach into its tabs. On the way it counts the calls of endpoints.
type browserNetwork struct {
	mu               sync.Mutex
	calls            map[string]int
	shortened, moved bool
	accessToken      string
}

func newBrowserNetwork(p *harness.Page, s *harness.Server) *browserNetwork {
	n := &browserNetwork{calls: map[string]int{}}
	proxy := &httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) {
			r.SetURL(&url.URL{Scheme: "http", Host: s.Address})
			n.pass(r.Out)
		},
		ModifyResponse: func(r *http.Response) error {
			n.mu.Lock()
			defer n.mu.Unlock()
			if path := r.Request.URL.Path; strings.HasPrefix(path, "/auth/") {
				n.calls[path+" "+r.Status]++
			} else if r.StatusCode == http.StatusAccepted {
				n.accessToken = strings.TrimPrefix(r.Request.Header.Get("Authorization"), "Bearer ")
			}
			return nil
		},
	}
	p.Mux.Handle("/example/", http.StripPrefix("/example", proxy))
	p.Mux.Handle("/auth/", proxy)
	p.Mux.Handle("/events", proxy)
	p.Mux.HandleFunc("/network/{step}", func(_ http.ResponseWriter, r *http.Request) {
		n.mu.Lock()
		defer n.mu.Unlock()
		if n.moved = true; r.PathValue("step") == "revoke" {
			_, _ = s.Try(harness.Post("/auth/revoke", harness.Fields{"token": n.accessToken})) // a failure shows in the counts
		}
	})
	return n
}

// pass asks for a short first token, and changes the user agent after the move.
func (n *browserNetwork) pass(r *http.Request) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.moved {
		r.Header.Set("User-Agent", "an updated browser")
	}
	if r.URL.Path == "/auth/upgrade" && !n.shortened {
		const short = "&expires_in=2"
		r.Body = io.NopCloser(io.MultiReader(r.Body, strings.NewReader(short)))
		r.ContentLength += int64(len(short))
		n.shortened = true
	}
}
