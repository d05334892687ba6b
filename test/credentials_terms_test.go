package test

import (
	"fmt"
	"maps"
	"net/http"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/api/admin"
	"github.com/authgate/authgate/test/harness"
)

func awaitGauge(s *harness.Server, name string, want int) {
	s.T.Helper()
	harness.Eventually(s.T, fmt.Sprint(name, " to be ", want), func() bool {
		return harness.NumberAfter(s.T, name+`{file="keys.toml"}`, s.Admin(http.MethodGet, "/metrics", "")) == want
	})
}

func TestFromIP(t *testing.T) {
	t.Parallel()
	s := harness.NewServer(t)
	local, localHash := harness.NewAPIKey(t)
	office, officeHash := harness.NewAPIKey(t)
	filed, filedHash := harness.NewAPIKey(t)
	bound := harness.KeyTable("filed", filedHash) + `from_ip = ["192.0.2.0/24", "2001:db8::/32"]`
	s.Write("keys.toml", bound)
	const file = "api_keys_file keys.toml\nroute /maybe optional\n"
	gateway := harness.Gateway(file + "api_key local " + localHash + " {\nfrom_ip 127.0.0.1\n}\napi_key office " + officeHash + " {\nfrom_ip 192.0.2.0/24 2001:db8::/32\n}")

	// Without trusted_proxies the header means nothing.
	s.Start(gateway)
	s.Do(t, comingFrom(harness.CallingWith(local), "192.0.2.7")).PassedAs(t, harness.KeyHolder("local"))
	for _, key := range []string{office, filed} {
		s.Do(t, comingFrom(harness.CallingWith(key), "192.0.2.7")).Refused(t, 403, "forbidden")
		s.Get(t, "/maybe", key).Refused(t, 403, "forbidden")
	}

	s.Reload(trusting("trusted_proxies_strict") + gateway)
	s.Do(t, comingFrom(harness.CallingWith(local), "192.0.2.7")).Refused(t, 403, "forbidden")
	for address, passes := range map[string]bool{
		"192.0.2.7": true, "::ffff:192.0.2.7": true, "2001:db8:1::7": true, "198.51.100.7, 192.0.2.7": true,
		"192.0.3.7": false, "2001:db9::7": false, "192.0.2.7, 198.51.100.7": false, "nonsense": false,
	} {
		for _, key := range []string{office, filed} {
			if got := s.Do(t, comingFrom(harness.CallingWith(key), address)); (got.Seen != nil) != passes || !passes && got.Status != http.StatusForbidden {
				t.Errorf("from %s, %s", address, got)
			}
		}
	}

	if err := s.TryReload(trusting("") + gateway); err == nil || !harness.ContainsAll(err.Error(), "from_ip", "trusted_proxies_strict") {
		t.Errorf("without trusted_proxies_strict: %v", err)
	}
	// A change of the keys file cannot be refused like a reload, so the key is.
	s.Write("keys.toml", harness.KeyTable("filed", filedHash))
	s.Reload(trusting("") + harness.Gateway(file))
	s.Get(t, "/", filed).Passed(t)
	s.Write("keys.toml", bound)
	s.RepeatUntil(t, comingFrom(harness.CallingWith(filed), "192.0.2.7"), 403).Refused(t, 403, "forbidden")
	s.Logs.Await(t, `"error"`, "from_ip", "trusted_proxies_strict")
	awaitGauge(s, "authgate_keys_file_broken", 1)
	s.Write("keys.toml", harness.KeyTable("filed", filedHash)+"expires = "+time.Now().Add(72*time.Hour).Format(time.DateOnly))
	awaitGauge(s, "authgate_keys_file_broken", 0)
	awaitGauge(s, "authgate_keys_expiring", 1)
}

// wantUsed expects these keys, and for each whether it has been used since then.
func wantUsed(t *testing.T, s *harness.Server, since time.Time, want map[string]bool) (list admin.KeyList) {
	t.Helper()
	s.AdminListener(t).Do(t, harness.Request{Path: admin.KeysPath}.With("Connection", "close")).Answered(t, &list)
	used := map[string]bool{}
	for _, key := range list.Keys {
		used[key.Name] = !key.LastUsed.IsZero()
		if used[key.Name] && (key.LastUsed.Before(since.Truncate(time.Minute)) || key.LastUsed.After(list.Now) || key.LastUsed.Second() != 0) {
			t.Errorf("%s was last used at %s, want a minute between %s and %s", key.Name, key.LastUsed, since, list.Now)
		}
	}
	if !maps.Equal(used, want) {
		t.Errorf("the keys and their use are %v, want %v", used, want)
	}
	return list
}

func TestLastUseOnOneNode(t *testing.T) {
	t.Parallel()
	for name, store := range map[string]string{"with a store": "store file", "without": ""} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, began := harness.NewServer(t), time.Now()
			keys, hashes := map[string]string{}, map[string]string{}
			for _, name := range []string{"inline", "filed", "ingest", "idle"} {
				keys[name], hashes[name] = harness.NewAPIKey(t)
			}
			s.Env = append(s.Env, "MOOSE_INGEST_API_KEY="+hashes["ingest"])
			s.Write("project/moose.config.toml", harness.MooseJWT(t))
			s.Write("keys.toml", harness.KeyTable("filed", hashes["filed"])+harness.KeyTable("idle", hashes["idle"]))
			options := "moose project\nroute /other {\nallow inline\n}\napi_keys_file keys.toml\napi_key inline " + hashes["inline"] + " {\nnote \"for {customer}\"\n}\n" + store
			used := func(yes bool) map[string]bool {
				return map[string]bool{"inline": yes, "filed": yes, "ingest": yes, "idle": false}
			}
			s.Start(harness.Gateway(options))
			first := wantUsed(t, s, began, used(false))
			if first.Stored != (store != "") || first.CountedSince.Before(began.Truncate(time.Minute)) || first.Keys[3].Note != "for {customer}" {
				t.Errorf("the list is %+v", first)
			}

			s.Get(t, "/other", keys["inline"]).Passed(t)
			s.Get(t, "/ingest/events", keys["filed"]).Refused(t, 401, "credential_not_accepted") // a valid key counts, whatever the route says
			s.Get(t, "/ingest/events", keys["ingest"]).Passed(t)
			wantUsed(t, s, began, used(true))
			s.Reload(harness.Gateway(options + "\nroute /new public"))
			wantUsed(t, s, began, used(true))
			s.Stop()
			harness.Must(t, s.Run())
			if last := wantUsed(t, s, began, used(store != "")); store != "" && !last.CountedSince.Equal(first.CountedSince) {
				t.Errorf("the store has counted since %s, and after a restart since %s", first.CountedSince, last.CountedSince)
			}
		})
	}
}

func TestLastUseAcrossNodes(t *testing.T) {
	t.Parallel()
	began := time.Now()
	first, firstHash := harness.NewAPIKey(t)
	second, secondHash := harness.NewAPIKey(t)
	redis, _, a, b := quotaPair(t, "api_key first "+firstHash+"\napi_key second "+secondHash)
	a.Get(t, "/", first).Passed(t)
	a.Stop() // which spares the test the minute until the next write
	wantUsed(t, b, began, map[string]bool{"first": true, "second": false})
	b.Get(t, "/", second).Passed(t)
	b.Stop()
	harness.Must(t, a.Run())
	harness.AwaitStore(t, a)
	wantUsed(t, a, began, map[string]bool{"first": true, "second": true})

	// A key in use must never look unused.
	redis.Kill()
	if got := a.AdminListener(t).Get(t, admin.KeysPath, ""); got.Status != http.StatusServiceUnavailable {
		t.Errorf("without the store, %s", got)
	}
}
