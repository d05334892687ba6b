package jwks

import (
	"context"
	"net"
	"net/http"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/zap"
)

func TestTheFirstRequestWaitsForTheFirstFetch(t *testing.T) {
	release := make(chan struct{})
	provider := serve(t, func(w http.ResponseWriter, r *http.Request) {
		<-release
		publish("a")(w, r)
	})
	f := begin(t, Settings{URL: provider.URL}, unhurried)
	f.want("", "")
	fetched := f.request()
	close(release)
	<-fetched
	f.want("a", "")
	if at, failures, failing := f.Health(); provider.requests.Load() != 1 || !at.Equal(f.clock()) || failures != 0 || failing {
		t.Errorf("%d requests, fetched at %v, %d failures, failing %v", provider.requests.Load(), at, failures, failing)
	}
}

func TestAThousandUnknownKidsShareOneFetch(t *testing.T) {
	provider := serve(t, publish("a"))
	f := follow(t, Settings{URL: provider.URL})
	provider.answer(publish("a", "b"))
	var callers sync.WaitGroup
	for range 1000 {
		callers.Go(func() {
			f.Refetch(t.Context())
			f.want("a b", "")
		})
	}
	callers.Wait()

	provider.answer(publish("c"))
	f.pass(10*time.Second - 1)
	f.Refetch(t.Context())
	if requests := provider.requests.Load(); requests != 2 {
		t.Errorf("%d requests, want the first and one more", requests)
	}
	f.pass(1)
	f.Refetch(t.Context())
	f.want("c", "")
}

func TestAHangingProviderHoldsNobodyForLong(t *testing.T) {
	provider := serve(t, publish("a"))
	hurried := unhurried
	hurried.refetch = time.Millisecond
	patient, impatient := follow(t, Settings{URL: provider.URL}), begin(t, Settings{URL: serve(t, hang).URL}, hurried)
	impatient.Refetch(t.Context())
	impatient.want("", "")

	provider.answer(hang)
	gone, cancel := context.WithCancel(t.Context())
	cancel()
	patient.Refetch(gone)
	eventually(t, "the provider is asked", func() bool { return provider.requests.Load() == 2 })
	patient.want("a", "")

	var waiting sync.WaitGroup
	waiting.Go(func() { patient.Refetch(t.Context()) })
	_ = patient.Close()
	waiting.Wait()
	patient.fetchAgain()
	if _, failures, _ := patient.Health(); failures != 0 {
		t.Error("closing counted as a failure")
	}
}

func TestTheSnapshotChangesOnlyWithTheKeys(t *testing.T) {
	a, b := jwk("a", "a"), jwk("b", "b")
	for name, tc := range map[string]struct {
		next string
		same bool
	}{
		"unchanged":      {document(a, b), true},
		"reordered":      {document(b, a), true},
		"one skipped":    {document(a, b, `{"kty":"oct","k":"c2VjcmV0"}`), true},
		"removed":        {document(a), false},
		"one twice":      {document(a, a), false},
		"added":          {document(a, b, jwk("c", "c")), false},
		"other id":       {document(a, jwk("c", "b")), false},
		"other material": {document(a, jwk("b", "c")), false},
		"other alg":      {document(a, strings.Replace(b, "{", `{"alg":"EdDSA",`, 1)), false},
	} {
		provider := serve(t, reply(document(a, b)))
		f := follow(t, Settings{URL: provider.URL})
		before := f.Current(f.clock())
		provider.answer(reply(tc.next))
		f.fetchAgain()
		if after := f.Current(f.clock()); after == nil || (after == before) != tc.same {
			t.Errorf("%s: snapshot %p became %p", name, before, after)
		}
	}
}

func TestARemovedKeyGoesAtTheNextRefresh(t *testing.T) {
	for _, settings := range []Settings{{Refresh: 5 * time.Millisecond}, {Refresh: time.Hour, MaxStale: 10 * time.Millisecond}} {
		provider := serve(t, publish("a", "b"))
		settings.URL = provider.URL
		f := begin(t, settings, unhurried)
		eventually(t, "both keys arrive", func() bool { return f.ids() == "a b" })
		provider.answer(publish("b"))
		eventually(t, "one key is gone", func() bool { return f.ids() == "b" })
	}
}

func TestKeysLastUntilMaxStale(t *testing.T) {
	provider := serve(t, publish("a"))
	f := follow(t, Settings{URL: provider.URL, MaxStale: time.Hour})
	provider.answer(http.NotFound)
	f.pass(time.Hour - refetchGap)
	f.fetchAgain()
	f.want("a", "keeping the last good ones")
	f.pass(1)
	f.want("", "")
	f.fetchAgain()
	f.want("", "503")
	provider.answer(publish("a"))
	f.fetchAgain()
	f.want("a", "")
	if _, failures, failing := f.Health(); failures != 2 || failing {
		t.Errorf("%d failures, failing %v", failures, failing)
	}
}

func TestANewSetBeginsWithTheKeysThatItWouldHaveAccepted(t *testing.T) {
	provider := serve(t, publish("a"))
	url, authority := provider.URL, serveTLS(t, hang).authority()
	strict, lax := follow(t, Settings{URL: url}), follow(t, Settings{URL: url, AllowHTTP: true})
	provider.answer(hang)
	for name, c := range map[string]struct {
		from *follower
		to   Settings
		want string
	}{
		"other durations":    {strict, Settings{URL: url, Refresh: time.Minute, MaxStale: time.Hour}, "a"},
		"allow_http added":   {strict, Settings{URL: url, AllowHTTP: true}, "a"},
		"allow_http removed": {lax, Settings{URL: url}, ""},
		"another URL":        {strict, Settings{URL: url + "/other"}, ""},
		"another issuer":     {strict, Settings{URL: url, Issuer: url}, ""},
		"another authority":  {strict, Settings{URL: url, CAPEM: authority}, ""},
	} {
		t.Run(name, func(t *testing.T) { begin(t, c.to, unhurried, c.from.Remote).want(c.want, "") })
	}
}

func TestInheritedKeysAreTheNewestAndKeepTheirAge(t *testing.T) {
	provider := serve(t, publish("removed"))
	older, newer := follow(t, Settings{URL: provider.URL}), follow(t, Settings{URL: provider.URL})
	provider.answer(publish("a"))
	newer.fetchAgain()
	provider.answer(hang)
	for _, running := range [][]*Remote{{older.Remote, newer.Remote}, {newer.Remote, older.Remote}} {
		f := begin(t, Settings{URL: provider.URL, MaxStale: time.Hour}, unhurried, running...)
		f.pass(refetchGap + time.Hour)
		f.want("a", "")
		f.pass(1)
		f.want("", "")
	}
}

func TestAProviderThatIsDownAtStartIsRetried(t *testing.T) {
	provider := serve(t, func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	hurried := unhurried
	hurried.firstRetry = time.Millisecond
	f := begin(t, Settings{URL: provider.URL}, hurried)
	eventually(t, "it has retried", func() bool { return provider.requests.Load() > 3 })
	f.want("", "503")
	provider.answer(publish("a"))
	eventually(t, "keys arrive", func() bool { return f.ids() == "a" })
}

func TestTheLogTellsEachChangeOnce(t *testing.T) {
	skipping := func(id string) http.HandlerFunc {
		return reply(document(jwk("a", "a"), `{"kty":"RSA","use":"enc","kid":"`+id+`"}`))
	}
	provider := serve(t, skipping("x"))
	f := follow(t, Settings{URL: provider.URL})
	for _, handler := range []http.HandlerFunc{skipping("x"), http.NotFound, http.NotFound, skipping("x"), skipping("y"), skipping("y")} {
		provider.answer(handler)
		f.fetchAgain()
	}
	var words []string
	for _, entry := range f.logs.All() {
		words = append(words, strings.Fields(entry.Message)[0])
	}
	if strings.Join(words, " ") != "fetched skipped cannot fetched skipped" {
		t.Errorf("the log:\n%s", f.logText())
	}
}

func TestCloseLeavesNothingRunning(t *testing.T) {
	// It accepts connections and never answers a TLS handshake.
	mute, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = mute.Close() }()
	healthy, hanging := serve(t, publish("a")), serve(t, hang)
	before := runtime.NumGoroutine()
	for round := range int64(50) {
		sets := []*Remote{
			begin(t, Settings{URL: "https://" + mute.Addr().String()}, unhurried).Remote,
			Start(Settings{URL: hanging.URL}, nil, zap.NewNop(), time.Now),
			follow(t, Settings{URL: healthy.URL}).Remote,
		}
		eventually(t, "the fetch hangs", func() bool { return hanging.requests.Load() > round })
		for _, set := range sets {
			if err := set.Close(); err != nil {
				t.Fatal(err)
			}
		}
	}
	eventually(t, "the goroutines are gone", func() bool { return runtime.NumGoroutine() <= before })
}

func BenchmarkCurrent(b *testing.B) {
	f := follow(b, Settings{URL: serve(b, publish("a")).URL})
	now := f.clock()
	b.ReportAllocs()
	for b.Loop() {
		if f.Current(now) == nil {
			b.Fatal("no keys")
		}
	}
}
