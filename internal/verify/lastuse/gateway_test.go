package lastuse_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/keyhash"
	"github.com/authgate/authgate/internal/issue/transfer"
	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/testkit/gatetest"
	"github.com/authgate/authgate/internal/verify/lastuse"
)

// uses is a listing in short, such as "since 00:00 pipeline 00:05".
func uses(g *gatetest.Gate) string {
	g.T.Helper()
	list := gatetest.ListKeys(g.T, g)
	text := "since " + list.CountedSince.Format("15:04")
	for _, key := range list.Keys {
		if !key.LastUsed.IsZero() {
			text += " " + key.Name + " " + strings.TrimSuffix(key.LastUsed.Format(time.TimeOnly), ":00")
		}
	}
	return text
}

func wantUses(g *gatetest.Gate, want string) {
	g.T.Helper()
	if got := uses(g); got != want {
		g.T.Errorf("got %q, want %q", got, want)
	}
}

// pipelineRecord is the key of the record with the pipeline's last use.
func pipelineRecord(t *testing.T) string {
	hash, err := keyhash.Of(gatetest.PipelineKey)
	check(t, err)
	return "used/" + string(lastuse.IDOf(hash)[:2])
}

func TestEachValidPresentationIsAUse(t *testing.T) {
	settings := gatetest.FileStorage(t).Apps(t)
	settings.APIKeys[0].Expires, settings.APIKeys[1].FromIP = config.Time(minute(3)), []string{"10.0.0.1"}
	g := gatetest.Start(t, settings)
	g.Get(g.Token(nil)).Want(gatetest.Passed)
	wantUses(g, "since 00:00")
	g.Advance(119 * time.Second)
	g.Get(gatetest.PipelineKey).Want(gatetest.Passed)
	wantUses(g, "since 00:00 pipeline 00:01")
	g.Advance(time.Second)
	g.Use(gatetest.PipelineKey).Want(gatetest.NotAccepted)
	g.Advance(time.Minute)
	g.Get(gatetest.PipelineKey).Want("401 key_expired")
	g.Get(gatetest.ReportsKey).Want(gatetest.Forbidden)
	g.ClientCredentials(nil).Issued()
	wantUses(g, "since 00:00 pipeline 00:02 reports 00:03 web.secret 00:03")
}

func TestWithoutAStoreUsesOutlastOnlyAReload(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t))
	g.Get(gatetest.PipelineKey).Want(gatetest.Passed)
	g.Advance(5 * time.Minute)
	g = g.ReloadWith(gatetest.Usual(t, gatetest.Route("/new", "")))
	wantUses(g, "since 00:00 pipeline 00:00")
	wantUses(g.Restart(gatetest.Usual(t)), "since 00:05")
}

func TestUsesOutlastARestartAndBetrayNoHash(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		g := gatetest.Start(t, s.Usual(t))
		g.Get(gatetest.PipelineKey).Want(gatetest.Passed)
		g.Stop()
		s.Advance(g, 1000*24*time.Hour+5*time.Minute)
		g = g.Beside(s.Usual(t))
		g.Get(gatetest.ReportsKey).Want(gatetest.Passed)
		wantUses(g, "since 00:00 pipeline 00:00 reports 00:05")
		export := g.Export()
		if !strings.Contains(export, pipelineRecord(t)) || strings.Contains(export, gatetest.HashOf(t, gatetest.PipelineKey)[:8]) || strings.Contains(export, "pipeline") {
			t.Errorf("the store holds %s", export)
		}
	})
}

func TestNodesShareTheLatestUse(t *testing.T) {
	s := gatetest.RedisStorage(t)
	one := gatetest.Start(t, s.Usual(t))
	other := gatetest.Start(t, s.OtherNode().Usual(t))
	one.Get(gatetest.PipelineKey).Want(gatetest.Passed)
	one.Get(gatetest.ReportsKey).Want(gatetest.Passed)
	other.Advance(5 * time.Minute)
	other.Get(gatetest.PipelineKey).Want(gatetest.Passed)
	wantUses(other, "since 00:00 pipeline 00:05")
	other.Advance(time.Minute)
	gatetest.Eventually(t, "the use is shared", func() bool { return uses(one) == "since 00:00 pipeline 00:05 reports 00:00" })
	// The older use is written last.
	one.Stop()
	wantUses(other.Restart(s.Usual(t)), "since 00:00 pipeline 00:05 reports 00:00")
}

func TestAnOutageFailsTheListingAndLosesNoUse(t *testing.T) {
	s := gatetest.RedisStorage(t)
	g := gatetest.Start(t, s.Usual(t))
	s.Redis.Kill()
	g.Get(gatetest.PipelineKey).Want(gatetest.Passed)
	gatetest.AskAdmin(t, http.StatusServiceUnavailable, gatetest.ListingKeys, nil, g)
	g.Advance(time.Minute)
	gatetest.Eventually(t, "the fault is logged", func() bool { return g.Logs.FilterMessageSnippet("cannot be stored").Len() > 0 })
	s.Redis.Restart()
	gatetest.Eventually(t, "the use is saved", func() bool {
		g.Advance(time.Minute)
		return s.Redis.Do("EXISTS", "authgate:v1:authgate:"+pipelineRecord(t)) == "1"
	})
}

func TestAnImportKeepsTheLaterUse(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, to gatetest.Storage) {
		from := gatetest.FileStorage(t)
		old := gatetest.Start(t, from.Usual(t))
		old.Get(gatetest.PipelineKey).Want(gatetest.Passed)
		old.Get(gatetest.ReportsKey).Want(gatetest.Passed)
		export := old.Restart(from.Usual(t)).Export()
		old.Advance(5 * time.Minute)
		g := old.Beside(to.Usual(t))
		g.Get(gatetest.PipelineKey).Want(gatetest.Passed)
		g = g.Restart(to.Usual(t))
		if first, second := g.Import(export), g.Import(export); first != (transfer.Outcome{Added: 2}) || second != (transfer.Outcome{Skipped: 2}) {
			t.Errorf("the imports gave %+v and %+v", first, second)
		}
		wantUses(g, "since 00:00 pipeline 00:05 reports 00:00")
	})
}

func TestADamagedRecordFailsTheListingUntilItIsErased(t *testing.T) {
	s, key := gatetest.RedisStorage(t), pipelineRecord(t)
	g := gatetest.Start(t, s.Usual(t))
	importing := func(value string) transfer.Outcome {
		var export strings.Builder
		w := transfer.NewWriter(&export, "authgate")
		check(t, w.Add(store.Entry{Key: key, Record: store.Record{Value: []byte(value)}}))
		check(t, w.Finish(nil))
		return g.Import(export.String())
	}
	const sound = `{"since":31557600}`
	for _, damage := range []string{`"x"`, "null", "{}", `{"since":1,"a":"b"}`} {
		theirs := importing(damage)
		s.Redis.Do("SET", "authgate:v1:authgate:"+key, damage)
		if ours := importing(sound); theirs != (transfer.Outcome{Damaged: 1}) || ours != theirs {
			t.Errorf("%s: the imports gave %+v and %+v", damage, theirs, ours)
		}
		g.Get(gatetest.PipelineKey).Want(gatetest.Passed)
		if body := gatetest.AskAdmin(t, http.StatusServiceUnavailable, gatetest.ListingKeys, nil, g); !strings.Contains(body, key) {
			t.Errorf("%s: the error is %s", damage, body)
		}
		gatetest.AskAdmin(t, http.StatusOK, gatetest.Erasing, gatetest.Fields{"record": key}, g)
		wantUses(g, "since 00:00 pipeline 00:00")
	}
	importing(sound)
	gatetest.AskAdmin(t, http.StatusConflict, gatetest.Erasing, gatetest.Fields{"record": key}, g)
}
