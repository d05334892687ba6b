package apikey_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestTheGaugeOfABrokenFile(t *testing.T) {
	hash := gatetest.HashOf(t, gatetest.PipelineKey)
	sound, shared := gatetest.KeyTable("one", hash, ""), gatetest.KeyTable("one", hash, `rate_limit = { rate = "1/h", shared = true }`)
	settings := config.Gateway{APIKeysFile: gatetest.WriteFile(t, "", "keys.toml", sound)}
	g, series := gatetest.Start(t, settings), "keys_file_broken file="+settings.APIKeysFile
	change := func(content string, want float64) {
		t.Helper()
		gatetest.WriteFile(t, filepath.Dir(settings.APIKeysFile), "keys.toml", content)
		gatetest.Eventually(t, fmt.Sprint("the gauge is ", want), func() bool { got, ok := gatetest.Metrics(t)[series]; return ok && got == want })
	}
	change("[keys.one", 1)
	if got := gatetest.ListKeys(t, g, g).BrokenFiles; len(got) != 1 || got[0] != settings.APIKeysFile {
		t.Errorf("the listing has the broken files %q", got)
	}
	change(sound, 0)

	// Without a store the limit holds all the same, on this node.
	change(shared, 1)
	gatetest.Eventually(t, "the limit holds", func() bool { return g.Get(gatetest.PipelineKey).Verdict() == gatetest.RateLimited })
	g.WantMessages(1, "terms that this gateway cannot keep")
	if got := gatetest.ListKeys(t, g).BrokenFiles; got != nil {
		t.Errorf("the file is in force, and listed as broken: %q", got)
	}
	if _, err := g.TryBeside(settings, true); err == nil || !strings.Contains(err.Error(), "[keys.one]") || !strings.Contains(err.Error(), "add `store file`") {
		t.Errorf("a reload gave %v", err)
	}
	settings.Store = &config.Store{}
	stored := g.Beside(settings)
	change(shared, 1) // the worse of two gateways
	g.Stop()
	change(shared, 0)
	stored.Stop()
	if _, left := gatetest.Metrics(t)[series]; left {
		t.Error("the gauge outlasts its gateways")
	}
}

func TestTheGaugeOfExpiringKeys(t *testing.T) {
	var file string
	for i, more := range []string{
		"", "expires = 2030-01-01", "expires = 2030-01-02", "expires = 2030-01-08", "expires = 2030-01-08", "expires = 2030-01-08T00:00:01Z",
		fmt.Sprintf("retired = { %040x = 2030-01-02 }", 100), fmt.Sprintf("expires = 2030-01-02\nretired = { %040x = 2030-01-03 }", 101),
	} {
		file += gatetest.KeyTable(fmt.Sprint("key", i), fmt.Sprintf("%040x", i), more)
	}
	inConfig := gatetest.Usual(t)
	inConfig.APIKeys[0].Hashes, inConfig.APIKeys[0].Expires = append(inConfig.APIKeys[0].Hashes, strings.Repeat("ab", 20)), config.Time(gatetest.Epoch.Add(time.Hour))
	path := gatetest.WriteFile(t, "", "keys.toml", file)
	g := gatetest.Start(t, config.Gateway{APIKeysFile: path})
	g.Beside(config.Gateway{APIKeysFile: path})
	g.Beside(inConfig)
	for _, want := range [][2]float64{{4, 1}, {3, 0}} {
		all := gatetest.Metrics(t)
		if got := [2]float64{all["keys_expiring file="+path], all["keys_expiring file="]}; got != want {
			t.Errorf("at %s: got %v, want %v", g.Now(), got, want)
		}
		if _, has := all["keys_file_broken file="]; has {
			t.Error("a gateway without a file has the gauge of one")
		}
		g.Advance(24 * time.Hour)
	}
}
