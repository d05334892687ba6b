package apikey_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit/gatetest"
	"github.com/authgate/authgate/internal/verify/apikey"
)

func TestOnlyTheExactKeyPassesUntilItExpires(t *testing.T) {
	g := gatetest.Start(t, config.Gateway{APIKeys: []config.APIKey{{
		Name: "both", Hashes: []string{strings.ToUpper(gatetest.HashOf(t, gatetest.PipelineKey)), gatetest.HashOf(t, gatetest.ReportsKey)},
		Expires: config.Time(gatetest.Epoch.Add(time.Hour)),
	}}})
	g.Advance(time.Hour - time.Nanosecond)
	g.Get(gatetest.PipelineKey).Want(gatetest.Passed)
	g.Get(gatetest.ReportsKey).Want(gatetest.Passed)
	for _, near := range []string{strings.ToUpper(gatetest.PipelineKey), gatetest.PipelineKey[:32], gatetest.PipelineKey + "0", gatetest.HashOf(t, gatetest.PipelineKey), gatetest.ReportsKey + "\x00", gatetest.ReportsKey + ".authgate"} {
		g.Get(near).Check(near, gatetest.Invalid)
	}
	g.Advance(time.Nanosecond)
	g.Get(gatetest.PipelineKey).Want("401 key_expired")
	g.Get(gatetest.PipelineKey + "0").Want(gatetest.Invalid)
}

func TestChangesToTheKeysFileActOnKnownKeys(t *testing.T) {
	t.Parallel()
	hash := gatetest.HashOf(t, gatetest.PipelineKey)
	path := gatetest.WriteFile(t, "", "keys.toml", gatetest.KeyTable("one", hash, `scopes = ["write"]`))
	g := gatetest.Start(t, config.Gateway{JWT: gatetest.Usual(t).JWT, APIKeysFile: path, Routes: []config.Route{gatetest.Route("/*", gatetest.Scope("write"))}})
	write := func(content string) { gatetest.WriteFile(t, filepath.Dir(path), "keys.toml", content) }
	g.Get(gatetest.PipelineKey).WantForwarded("X-Authgate-Source: one")
	g.Get(gatetest.ReportsKey).Want(gatetest.Invalid)

	for i, broken := range []string{"[keys.one]\nhashes = [", gatetest.KeyTable("default", hash, ""), gatetest.KeyTable("a", hash, "") + gatetest.KeyTable("b", hash, "")} {
		write(broken)
		gatetest.Eventually(t, "the fault is logged", func() bool { return g.Logs.FilterMessageSnippet("keeping the previous keys").Len() > i })
		g.Get(gatetest.PipelineKey).WantForwarded("X-Authgate-Source: one")
	}
	for _, step := range [][2]string{
		{gatetest.KeyTable("one", hash, ""), gatetest.Forbidden},
		{gatetest.KeyTable("one", hash, `expires = "2029-12-31"`), "401 key_expired"},
		{gatetest.KeyTable("two", hash, `scopes = ["write"]`), gatetest.Passed},
		{gatetest.KeyTable("two", gatetest.HashOf(t, gatetest.ReportsKey), `scopes = ["write"]`), gatetest.Invalid},
	} {
		write(step[0])
		gatetest.Eventually(t, "the key gets "+step[1], func() bool { return g.Get(gatetest.PipelineKey).Verdict() == step[1] })
	}
	g.Get(gatetest.ReportsKey).WantForwarded("X-Authgate-Source: two")
}

func TestASharedHashIsReportedWithBothPlaces(t *testing.T) {
	hash := gatetest.HashOf(t, gatetest.PipelineKey)
	file := gatetest.WriteFile(t, "", "keys.toml", gatetest.KeyTable("filed", hash, ""))
	project := filepath.Dir(gatetest.WriteFile(t, "", ".env", "MOOSE_INGEST_API_KEY="+hash))
	for want, settings := range map[string]config.Gateway{
		"api_key k and [keys.filed] in " + file: {APIKeys: []config.APIKey{{Name: "k", Hashes: []string{hash}}}, APIKeysFile: file},
		"the Moose project's ingest key and the secret of app web": {
			Moose: &config.Moose{Folder: project}, Apps: []config.App{{Name: "web", Secrets: []string{hash}}},
		},
	} {
		if _, err := authz.New(&settings, authz.Options{DataDir: t.TempDir()}); err == nil || !strings.HasPrefix(err.Error(), want+" have the same hash") {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestARetiredHashWorksUntilItsEndOrTheKeys(t *testing.T) {
	const never = "a-retired-key-that-was-never-sent"
	retired := fmt.Sprintf("retired = { %q = 2030-01-02, %q = 2030-01-02 }\n", gatetest.HashOf(t, gatetest.ReportsKey), gatetest.HashOf(t, never))
	for _, row := range []struct {
		expires string
		grace   time.Duration
		current string
	}{{"", 24 * time.Hour, gatetest.Passed}, {"expires = 2031-01-01", 24 * time.Hour, gatetest.Passed}, {"expires = 2030-01-01T01:00:00Z", time.Hour, "401 key_expired"}} {
		g := gatetest.Start(t, config.Gateway{APIKeysFile: gatetest.WriteFile(t, "", "keys.toml",
			gatetest.KeyTable("one", gatetest.HashOf(t, gatetest.PipelineKey), retired+"from_ip = ['192.0.2.1']\n"+row.expires))})
		g.Advance(row.grace - time.Nanosecond)
		g.Get(gatetest.ReportsKey).WantForwarded("X-Authgate-Source: one")
		g.Use(gatetest.ReportsKey, gatetest.Peer("192.0.2.2")).Check("it has the key's terms", gatetest.Forbidden)
		g.Advance(time.Nanosecond)
		g.Get(gatetest.ReportsKey).Check("remembered", "401 key_expired")
		g.Get(never).Check("not remembered", "401 key_expired")
		g.Get(gatetest.PipelineKey).Check(row.expires, row.current)
	}
}

func TestNewTermsInTheKeysFileActOnKnownKeys(t *testing.T) {
	t.Parallel()
	hash := gatetest.HashOf(t, gatetest.PipelineKey)
	path := gatetest.WriteFile(t, "", "keys.toml", gatetest.KeyTable("one", hash, ""))
	g := gatetest.Start(t, config.Gateway{APIKeysFile: path})
	g.Get(gatetest.PipelineKey).Want(gatetest.Passed)
	for _, step := range [][2]string{
		{gatetest.KeyTable("one", hash, `from_ip = ["10.0.0.1"]`), gatetest.Forbidden},
		{gatetest.KeyTable("one", hash, `rate_limit = "1/h"`), gatetest.RateLimited},
		{gatetest.KeyTable("one", gatetest.HashOf(t, gatetest.ReportsKey), fmt.Sprintf("rate_limit = '1/h'\nretired = { %q = 2030-01-01 }", hash)), "401 key_expired"},
	} {
		gatetest.WriteFile(t, filepath.Dir(path), "keys.toml", step[0])
		gatetest.Eventually(t, "the key gets "+step[1], func() bool { return g.Get(gatetest.PipelineKey).Verdict() == step[1] })
	}
	g.Get(gatetest.ReportsKey).Check("a rotation brings no new allowance", gatetest.RateLimited)
}

func TestAKeyNeverHasTheRightsOfTheOneBefore(t *testing.T) {
	for name, more := range map[string]config.APIKey{
		"roles":   {Roles: []string{"admin"}},
		"scopes":  {Scopes: []string{"write"}},
		"expires": {Expires: config.Time(gatetest.Epoch)},
		"from_ip": {FromIP: []string{"192.0.2.1"}},
	} {
		more.Name, more.Hashes = "more", []string{gatetest.HashOf(t, gatetest.PipelineKey)}
		plain := config.APIKey{Name: "plain", Hashes: []string{gatetest.HashOf(t, gatetest.ReportsKey)}}
		for _, keys := range [][]*apikey.Entry{{{APIKey: more}, {APIKey: plain}}, {{APIKey: plain}, {APIKey: more}}} {
			table, err := apikey.NewTable(keys, false)
			if err != nil {
				t.Fatal(err)
			}
			for hash := range table.Hashes() {
				h := table.Lookup(hash)[0]
				if hasMore := h.Roles != nil || h.Scopes != nil || !h.Expires.IsZero() || h.Terms != nil; hasMore != (h.Source == "more") {
					t.Errorf("%s, with %s first: %+v", name, keys[0].Name, h)
				}
			}
		}
	}
}
