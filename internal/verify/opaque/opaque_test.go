package opaque_test

import (
	"context"
	"crypto/sha256"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit/gatetest"
	"github.com/authgate/authgate/internal/verify/opaque"
)

const (
	never, briefly = time.Hour, 20 * time.Millisecond
	faultLine      = "cannot ask the provider about opaque tokens"
)

// asker is a client without a gateway, for tests that need other timers.
type asker struct {
	*opaque.Client
	logs *observer.ObservedLogs
}

func startAsker(t *testing.T, p *gatetest.Introspector, call, queue, rest time.Duration) asker {
	core, logs := observer.New(zap.InfoLevel)
	settings := opaque.Settings{Source: "asker", URL: p.URL + gatetest.IntrospectPath, ClientID: gatetest.ClientID, ClientSecret: gatetest.ClientSecret, Cache: time.Minute}
	c := opaque.StartWith(settings, zap.New(core), new(gatetest.Clock).Now, call, queue, rest)
	t.Cleanup(func() { _ = c.Close() })
	return asker{c, logs}
}

func (a asker) ask(ctx context.Context, token string) (active bool, _ error) {
	reply, err := a.Ask(ctx, token, sha256.Sum256([]byte(token)), false)
	return reply.Claims != "", err
}

// stall holds back the replies about tokens that begin so.
func stall(t *testing.T, p *gatetest.Introspector, prefix string) (release func()) {
	held, release := context.WithCancel(t.Context())
	p.Handle(gatetest.IntrospectPath, func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.PostFormValue("token"), prefix) {
			<-held.Done()
		}
		p.Answer(w, r)
	})
	return release
}

func awaitCalls(t *testing.T, p *gatetest.Introspector, count int) {
	t.Helper()
	gatetest.Eventually(t, "the calls have arrived", func() bool { return p.Visits(gatetest.IntrospectPath) >= count })
}

func TestParallelRequestsShareACallThatOutlivesTheFirst(t *testing.T) {
	p := gatetest.StartIntrospector(t)
	a, token, release := startAsker(t, p, never, never, 0), p.Issue(nil), stall(t, p, "")
	gone, leave := context.WithCancel(t.Context())
	leave()
	// A client that has left returns once it has joined the call.
	for range 50 {
		if _, err := a.ask(gone, token); err == nil {
			t.Fatal("a client that has left got an answer")
		}
	}
	awaitCalls(t, p, 1)
	var callers sync.WaitGroup
	for range 50 {
		callers.Go(func() {
			if active, err := a.ask(t.Context(), token); !active {
				t.Errorf("the token is not active: %v", err)
			}
		})
	}
	release()
	callers.Wait()
	p.WantAsked(token)
	if a.logs.Len() > 0 {
		t.Errorf("the log has %v", a.logs.All())
	}
}

func TestCallsAndThoseThatWaitAreBounded(t *testing.T) {
	p := gatetest.StartIntrospector(t)
	a, release := startAsker(t, p, never, never, 0), stall(t, p, "junk")
	var callers sync.WaitGroup
	defer callers.Wait()
	defer release()
	for n := range opaque.LaneWidth + opaque.QueueLength {
		if n == opaque.LaneWidth {
			awaitCalls(t, p, n)
		}
		callers.Go(func() {
			if _, err := a.ask(t.Context(), fmt.Sprint("junk", n)); err != nil {
				t.Error(err)
			}
		})
	}
	gatetest.Eventually(t, "the queue is full", func() bool { return a.Waiting() == opaque.QueueLength })
	gatetest.WantCounted(t, "introspections_total result=overloaded source=asker", 2, func() {
		for range 2 {
			if _, err := a.ask(t.Context(), p.Issue(nil)); err == nil {
				t.Error("the queue took one more")
			}
		}
	})
	if got := len(p.Asked()); got != opaque.LaneWidth || a.logs.Len() != 1 || a.logs.FilterMessageSnippet("set prefix").Len() != 1 {
		t.Errorf("%d calls are in flight, and the log has %v", got, a.logs.All())
	}
}

func TestOnlyCallsThatLetNobodyInKeepTheirTurn(t *testing.T) {
	for reply, keeps := range map[string]bool{gatetest.ActiveReply(nil): false, `{"active":false}`: true, "a fault": true} {
		p := gatetest.StartIntrospector(t)
		p.Handle(gatetest.IntrospectPath, gatetest.Replying(http.StatusOK, reply))
		a := startAsker(t, p, never, 10*briefly, never)
		for n := 0; p.Visits(gatetest.IntrospectPath) < opaque.LaneWidth; n++ {
			_, _ = a.ask(t.Context(), fmt.Sprint(n))
		}
		if _, err := a.ask(t.Context(), "one more"); (p.Visits(gatetest.IntrospectPath) == opaque.LaneWidth) != keeps || (err != nil) != keeps {
			t.Errorf("after %s: %d calls, and %v", reply, p.Visits(gatetest.IntrospectPath), err)
		}
	}
}

func TestJunkHoldsUpNoTokenThatHasPassed(t *testing.T) {
	p := gatetest.StartIntrospector(t)
	g, token, release := gatetest.Start(t, p.Serving(gatetest.Usual(t))), p.Issue(nil), stall(t, p, "junk")
	g.Get(token).Want(gatetest.Passed)
	var callers sync.WaitGroup
	for n := range opaque.LaneWidth {
		callers.Go(func() { g.Get(fmt.Sprint("junk", n)) })
	}
	awaitCalls(t, p, 1+opaque.LaneWidth)
	g.Advance(time.Minute)
	g.Get(token).Check("after its cache", gatetest.Passed)
	release()
	callers.Wait()
}

func TestARefusalIsRememberedBriefly(t *testing.T) {
	for cache, lasts := range map[time.Duration]time.Duration{time.Hour: 5 * time.Second, 2 * time.Second: 2 * time.Second} {
		for _, reply := range []string{"", gatetest.ActiveReply(gatetest.Fields{"iss": "other"})} {
			p := gatetest.StartIntrospector(t)
			g := gatetest.Start(t, p.Serving(gatetest.Usual(t), func(b *config.JWT) { b.Introspect.Cache = config.Duration(cache) }))
			p.Say("late", reply)
			g.Get("late").Want(gatetest.Invalid)
			p.Say("late", gatetest.ActiveReply(nil))
			g.Advance(lasts - time.Millisecond)
			g.Get("late").Want(gatetest.Invalid)
			g.Advance(time.Millisecond)
			g.Get("late").Want(gatetest.Passed)
			p.WantAsked("late", "late")
		}
	}
}

func TestAReloadAppliesNewSettingsAndProlongsNoReply(t *testing.T) {
	p := gatetest.StartIntrospector(t)
	settings, token := p.Serving(gatetest.Usual(t)), p.Issue(nil)
	g := gatetest.Start(t, settings)
	g.Get(token).Want(gatetest.Passed)
	p.Say(token, "")
	g.Advance(4 * time.Second)
	g = g.ReloadWith(p.Serving(settings, func(b *config.JWT) { b.Audiences = []string{"other"} }))
	g.Get(token).Want("401 wrong_audience")
	g = g.ReloadWith(settings)
	g.Get(token).Want(gatetest.Passed)
	p.WantAsked(token)
	g.Advance(26 * time.Second)
	g.Get(token).Want(gatetest.Invalid)

	token = p.Issue(nil)
	g.Get(token).Want(gatetest.Passed)
	g = g.ReloadWith(p.Serving(settings, func(b *config.JWT) { b.Introspect.ClientSecret = "wrong" }))
	g.Get(token).Want(gatetest.Unavailable)
	g.WantMessages(1, faultLine)
	g.ReloadWith(gatetest.Usual(t)).Get(token).Want(gatetest.Invalid)
}

func TestCallsAreCounted(t *testing.T) {
	p := gatetest.StartIntrospector(t)
	g := gatetest.Start(t, p.Serving(gatetest.Usual(t), func(b *config.JWT) { b.Name = "counted" }))
	if _, found := gatetest.Metrics(t)["introspections_total result=failed source=counted"]; !found {
		t.Error("the series of failures does not exist before the first")
	}
	token := p.Issue(nil)
	p.Say("broken", "a fault")
	gatetest.WantCounted(t, "introspection_duration_seconds source=counted", 3, func() {
		gatetest.WantCounted(t, "introspections_total result=active source=counted", 1, func() { g.Get(token); g.Get(token) })
		gatetest.WantCounted(t, "introspections_total result=inactive source=counted", 1, func() { g.Get("junk"); g.Get("junk") })
		gatetest.WantCounted(t, "introspections_total result=failed source=counted", 1, func() { g.Get("broken") })
	})
	gatetest.WantCounted(t, gatetest.RequestSeries("default", "opaque", "counted", "allowed"), 1, func() { g.Get(token) })
}
