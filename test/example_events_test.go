package test

import (
	"net/http"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/authgate/authgate/test/harness"
)

func TestVerifiedEventsExample(t *testing.T) {
	t.Parallel()
	const (
		ofVisitor = `{"name":"click","clientUserId":"visitor-7"}`
		ofAlice   = `{"name":"click","userId":"alice"}`
	)
	if !harness.ContainsAll(repositoryFile(t, "examples/verified-events/README.md"), ofVisitor, ofAlice) {
		t.Errorf("the README does not show %s and %s", ofVisitor, ofAlice)
	}
	c := harness.StartExampleWithProgram(t, "verified-events")
	event := harness.Post("/ingest/events", harness.Fields{"name": "click", "userId": "bob", "clientUserId": "bob"})
	c.Do(t, event).Refused(t, 401, "missing_credential")
	for want, start := range map[string]harness.Request{
		ofVisitor: harness.PostForm("/auth/upgrade", "public_token=public_example&client_user_id=visitor-7"),
		ofAlice:   harness.PostForm("/backend/token", ""),
	} {
		if got := c.Do(t, event.As(c.Granted(t, start).Access)); got.Status != http.StatusOK || strings.TrimSpace(got.Body) != want {
			t.Errorf("%s, want %s", got, want)
		}
	}

	t.Run("in Chromium", func(t *testing.T) {
		p := harness.NewPage(t)
		// On the origin of the test's page, which can then reach into the tab.
		proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: c.Address})
		p.Mux.Handle("/example/", http.StripPrefix("/example", proxy))
		for _, path := range []string{"/auth/", "/backend/", "/ingest/"} {
			p.Mux.Handle(path, proxy)
		}
		var lines []string
		p.Run(t, claimingAnotherUser, nil, &lines)
		if want := []string{ofVisitor, ofAlice, `[{"userId":"alice"},{"n":2,"userId":"alice"}]`}; !slices.Equal(lines, want) {
			t.Errorf("the page shows %q, want %q", lines, want)
		}
	})
}

// claimingAnotherUser presses the example's buttons, and returns the line that each adds.
const claimingAnotherUser = `
const until = async (done) => { while (!done()) await new Promise((resolve) => setTimeout(resolve, 20)); };
const tab = open('/example/');
const find = (selector) => tab.document.querySelector(selector);
const lines = [];
const press = async (button) => {
	find(button).click();
	await until(() => find('#log').children.length > lines.length);
	lines.push(find('li').textContent);
};
await until(() => find('#alice')?.onclick);

await press('#visitor');
await press('#alice');
find('#event').value = '[{"USERID":"bob"},{"n":2}]';
await press('#alice');
return lines;
`
