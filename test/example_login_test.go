package test

import (
	"slices"
	"strings"
	"testing"
)

func TestLegacyServiceExample(t *testing.T) {
	t.Parallel()
	c := startExampleWithProgram(t, "legacy-service")
	enters := func(path string, user grant) {
		t.Helper()
		if got := c.get(t, path, user.Access); got.status != 200 {
			t.Errorf("%s, want 200", got)
		}
	}
	c.get(t, "/communities/7/posts", "").refused(t, 401, "missing_credential")
	wrong := c.do(t, postForm("/login", "name=admin&password=guess"))
	if wantHeader(t, wrong.header, "Authorization"); wrong.status != 200 || strings.Contains(wrong.body, "token") {
		t.Errorf("%s, want the service's own failure", wrong)
	}

	first := c.granted(t, postForm("/login", "name=member&password=member-password"))
	enters("/communities/7/posts", first)
	member := c.granted(t, first.renewing())
	c.get(t, "/communities/7/posts", first.Access).refused(t, 401, "token_revoked")
	enters("/communities/7/posts", member)
	c.get(t, "/communities/8/posts", member.Access).refused(t, 403, "forbidden")
	c.get(t, "/admin/statistics", member.Access).refused(t, 403, "forbidden")

	admin := c.granted(t, postForm("/login", "name=admin&password=admin-password"))
	for _, path := range []string{"/communities/7/posts", "/communities/8/posts", "/admin/statistics"} {
		enters(path, admin)
	}
}

func TestConnectExample(t *testing.T) {
	t.Parallel()
	c := startExampleWithProgram(t, "connect")
	ask := func(r request) (got struct {
		connectGrant
		Sources []string
	}) {
		t.Helper()
		c.do(t, r).answered(t, &got)
		return got
	}
	c.get(t, "/sources", "").refused(t, 401, "missing_credential")
	first := ask(postForm("/backend/token", "user=42&email=42@example.com"))
	if got := c.do(t, postForm("/sources", "").as(first.Session)); got.status != 400 {
		t.Errorf("%s, want the service's 400", got)
	}
	if again := ask(postForm("/backend/token", "user=42")); again.Session == "" || again.HumanID != first.HumanID {
		t.Error("a user who failed to connect must get a session token and the same human_id")
	}
	ask(postForm("/sources", "name=watch").as(first.Session))

	returning := ask(postForm("/backend/token", "user=42"))
	if got := ask(request{path: "/sources", bearer: returning.ID}); got.HumanID != first.HumanID || !slices.Equal(got.Sources, []string{"watch"}) {
		t.Errorf("the returning user is %s with %q, want %s with the watch", got.HumanID, got.Sources, first.HumanID)
	}
}
