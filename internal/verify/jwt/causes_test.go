package jwt_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestAMessagesTypeCannotBeAskedFor(t *testing.T) {
	block := gatetest.Trusting(gatetest.UsualKey(t))
	block.TokenHeaders = []config.TokenHeader{{Name: "typ", Values: []string{"logout+jwt"}}}
	if _, err := authz.New(&config.Gateway{JWT: []config.JWT{block}}, authz.Options{}); err == nil || !strings.Contains(err.Error(), "is a message") {
		t.Errorf("got %v", err)
	}
}

func TestAMistakeInABlockIsNamed(t *testing.T) {
	key := testkit.KeyFor(t, "HS256")
	for name, row := range map[string]struct {
		change func(*config.JWT)
		claims testkit.Claims
		want   []string
	}{
		"a space":      {func(b *config.JWT) { b.Secret += " " }, nil, []string{"the secret ends in a space", "which ends in a space"}},
		"a blank line": {func(b *config.JWT) { b.Secret += "\n" }, nil, []string{"the secret ends in a line break or a blank line"}},
		"a gap":        {func(b *config.JWT) { b.Issuers[0] += "{tenantid}" }, nil, []string{"{tenantid} stands for nothing", "are no patterns"}},
		"a star":       {func(b *config.JWT) { b.Issuers[0] = "https://*.test/" }, nil, []string{"* stands for nothing", "require claim tid"}},
		"exp as text":  {func(*config.JWT) {}, testkit.Claims{"exp": "4102444800"}, []string{"exp is a string"}},
	} {
		block := gatetest.Trusting(key)
		row.change(&block)
		g := gatetest.Start(t, config.Gateway{JWT: []config.JWT{block}, ReportOnly: true})
		g.Get(key.Sign(t, g.Claims(row.claims)))
		for _, want := range row.want {
			if logged := fmt.Sprint(g.Logs.All()); !strings.Contains(logged, want) || strings.Contains(logged, key.Secret) {
				t.Errorf("%s: the log has %s, want %q", name, logged, want)
			}
		}
	}
}
