package authz_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/config"
)

func TestOnlyTheExactKeyPassesUntilItExpires(t *testing.T) {
	g := start(t, config.Gateway{APIKeys: []config.APIKey{{
		Name: "both", Hashes: []string{strings.ToUpper(hashOf(t, pipelineKey)), hashOf(t, reportsKey)}, Expires: config.Time(epoch.Add(time.Hour)),
	}}})
	g.advance(time.Hour - time.Nanosecond)
	g.get(pipelineKey).want(passed)
	g.get(reportsKey).want(passed)
	for _, near := range []string{strings.ToUpper(pipelineKey), pipelineKey[:32], pipelineKey + "0", hashOf(t, pipelineKey), reportsKey + "\x00", reportsKey + ".authgate"} {
		g.get(near).check(near, invalid)
	}
	g.advance(time.Nanosecond)
	g.get(pipelineKey).want("401 key_expired")
	g.get(pipelineKey + "0").want(invalid)
}

func keyTable(name, hash, more string) string {
	return fmt.Sprintf("[keys.%s]\nhashes = [%q]\n%s\n", name, hash, more)
}

func TestChangesToTheKeysFileActOnKnownKeys(t *testing.T) {
	t.Parallel()
	hash := hashOf(t, pipelineKey)
	path := writeFile(t, "", "keys.toml", keyTable("one", hash, `scopes = ["write"]`))
	g := start(t, config.Gateway{JWT: usual(t).JWT, APIKeysFile: path, Routes: []config.Route{route("/*", scope("write"))}})
	write := func(content string) { writeFile(t, filepath.Dir(path), "keys.toml", content) }
	g.get(pipelineKey).wantForwarded("X-Authgate-Source: one")
	g.get(reportsKey).want(invalid)

	for i, broken := range []string{"[keys.one]\nhashes = [", keyTable("default", hash, ""), keyTable("a", hash, "") + keyTable("b", hash, "")} {
		write(broken)
		eventually(t, "the fault is logged", func() bool { return g.logs.FilterMessageSnippet("keeping the previous keys").Len() > i })
		g.get(pipelineKey).wantForwarded("X-Authgate-Source: one")
	}
	for _, step := range [][2]string{
		{keyTable("one", hash, ""), forbidden},
		{keyTable("one", hash, `expires = "2029-12-31"`), "401 key_expired"},
		{keyTable("two", hash, `scopes = ["write"]`), passed},
		{keyTable("two", hashOf(t, reportsKey), `scopes = ["write"]`), invalid},
	} {
		write(step[0])
		eventually(t, "the key gets "+step[1], func() bool { return g.get(pipelineKey).verdict() == step[1] })
	}
	g.get(reportsKey).wantForwarded("X-Authgate-Source: two")
}

func TestASharedHashIsReportedWithBothPlaces(t *testing.T) {
	hash := hashOf(t, pipelineKey)
	file := writeFile(t, "", "keys.toml", keyTable("filed", hash, ""))
	project := filepath.Dir(writeFile(t, "", ".env", "MOOSE_INGEST_API_KEY="+hash))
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
