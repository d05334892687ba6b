package test

import (
	"slices"
	"strings"
	"testing"

	"github.com/authgate/authgate/test/harness"
)

func TestLegacyServiceExample(t *testing.T) {
	t.Parallel()
	c := harness.StartExampleWithProgram(t, "legacy-service")
	enters := func(path string, user harness.Grant) {
		t.Helper()
		if got := c.Get(t, path, user.Access); got.Status != 200 {
			t.Errorf("%s, want 200", got)
		}
	}
	c.Get(t, "/communities/7/posts", "").Refused(t, 401, "missing_credential")
	wrong := c.Do(t, harness.PostForm("/login", "name=admin&password=guess"))
	if harness.WantHeader(t, wrong.Header, "Authorization"); wrong.Status != 200 || strings.Contains(wrong.Body, "token") {
		t.Errorf("%s, want the service's own failure", wrong)
	}

	first := c.Granted(t, harness.PostForm("/login", "name=member&password=member-password"))
	enters("/communities/7/posts", first)
	member := c.Granted(t, first.Renewing())
	c.Get(t, "/communities/7/posts", first.Access).Refused(t, 401, "token_revoked")
	enters("/communities/7/posts", member)
	c.Get(t, "/communities/8/posts", member.Access).Refused(t, 403, "forbidden")
	c.Get(t, "/admin/statistics", member.Access).Refused(t, 403, "forbidden")

	admin := c.Granted(t, harness.PostForm("/login", "name=admin&password=admin-password"))
	for _, path := range []string{"/communities/7/posts", "/communities/8/posts", "/admin/statistics"} {
		enters(path, admin)
	}
}

func TestConnectExample(t *testing.T) {
	t.Parallel()
	c := harness.StartExampleWithProgram(t, "connect")
	ask := func(r harness.Request) (got struct {
		harness.ConnectGrant
		Sources []string
	}) {
		t.Helper()
		c.Do(t, r).Answered(t, &got)
		return got
	}
	c.Get(t, "/sources", "").Refused(t, 401, "missing_credential")
	first := ask(harness.PostForm("/backend/token", "user=42&email=42@example.com"))
	if got := c.Do(t, harness.PostForm("/sources", "").As(first.Session)); got.Status != 400 {
		t.Errorf("%s, want the service's 400", got)
	}
	if again := ask(harness.PostForm("/backend/token", "user=42")); again.Session == "" || again.HumanID != first.HumanID {
		t.Error("a user who failed to connect must get a session token and the same human_id")
	}
	ask(harness.PostForm("/sources", "name=watch").As(first.Session))

	returning := ask(harness.PostForm("/backend/token", "user=42"))
	if got := ask(harness.Request{Path: "/sources", Bearer: returning.ID}); got.HumanID != first.HumanID || !slices.Equal(got.Sources, []string{"watch"}) {
		t.Errorf("the returning user is %s with %q, want %s with the watch", got.HumanID, got.Sources, first.HumanID)
	}
}
