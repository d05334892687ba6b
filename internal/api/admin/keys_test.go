package admin_test

import (
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestTheListingHasARowForEachHash(t *testing.T) {
	hash, other := gatetest.HashOf(t, gatetest.PipelineKey), func(digit string) string { return strings.Repeat(digit, 40) }
	g := gatetest.Start(t, config.Gateway{
		APIKeys: []config.APIKey{{Name: "written", Hashes: []string{other("B"), other("a")}, Note: "two"}},
		Moose:   &config.Moose{Folder: filepath.Dir(gatetest.WriteFile(t, "", ".env", "MOOSE_INGEST_API_KEY="+other("c")+"\nMOOSE_CONSUMPTION_API_KEY="+other("c")))},
		APIKeysFile: gatetest.WriteFile(t, "", "keys.toml", gatetest.KeyTable("filed", hash, fmt.Sprintf(
			"roles = ['r']\nscopes = ['s']\nclaims.t = 'x'\nexpires = 2031-01-01T02:00:00+02:00\nnote = \"a\\u001b\"\nretired = { %s = 2030-01-02 }", other("0")))),
	})
	g.Advance(90 * time.Second)
	g.Get(gatetest.PipelineKey)
	want := `{"keys":[{"name":"consumption","hash":"cccccccc"},` +
		`{"name":"filed","hash":"00000000","roles":["r"],"scopes":["s"],"expires":"2030-01-02T00:00:00Z","retired":true,"note":"a\u001b"},` +
		`{"name":"filed","hash":"` + hash[:8] + `","roles":["r"],"scopes":["s"],"expires":"2031-01-01T00:00:00Z","note":"a\u001b","last_used":"2030-01-01T00:01:00Z"},` +
		`{"name":"ingest","hash":"cccccccc"},{"name":"written","hash":"aaaaaaaa","note":"two"},{"name":"written","hash":"bbbbbbbb","note":"two"}],` +
		`"now":"2030-01-01T00:01:30Z","counted_since":"2030-01-01T00:00:00Z","stored":false}`
	if got := strings.TrimSpace(gatetest.AskAdmin(t, http.StatusOK, gatetest.ListingKeys, nil, g)); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	gatetest.AskAdmin(t, http.StatusConflict, "GET /authgate/export", nil, g)
	gatetest.AskAdmin(t, http.StatusNotFound, gatetest.ListingKeys, nil)
}

func TestTheListingOfSeveralGateways(t *testing.T) {
	stored := gatetest.Start(t, gatetest.FileStorage(t).Usual(t))
	stored.Advance(time.Minute)
	unstored, keyless := stored.Beside(gatetest.Usual(t)), stored.Beside(config.Gateway{JWT: gatetest.Usual(t).JWT})
	for _, pair := range [][2]*gatetest.Gate{{stored, unstored}, {unstored, stored}} {
		for _, g := range pair {
			g.Advance(time.Minute)
			g.Get(gatetest.PipelineKey).Want(gatetest.Passed)
		}
		list := gatetest.ListKeys(t, stored, unstored)
		if len(list.Keys) != 2 || !list.Keys[0].LastUsed.Equal(stored.Now()) || list.Stored || !list.CountedSince.Equal(gatetest.Epoch.Add(time.Minute)) {
			t.Errorf("got %+v", list)
		}
	}
	if list := gatetest.ListKeys(t, keyless, stored); !list.Stored || !list.CountedSince.Equal(gatetest.Epoch) {
		t.Errorf("a gateway without keys has a say: %+v", list)
	}
	if list := gatetest.ListKeys(t, keyless); list.Keys == nil || list.Stored || list.CountedSince.IsZero() {
		t.Errorf("got %+v", list)
	}
}
