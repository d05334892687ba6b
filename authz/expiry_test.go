package authz_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func closing(t *testing.T) config.Gateway {
	settings := gatetest.FileStorage(t).Apps(t)
	settings.APIKeys[0].Expires = config.Time(gatetest.Epoch.Add(time.Minute))
	settings.Routes = append(settings.Routes,
		gatetest.Route("/stream", `"close_on_expiry": true, "optional": true, "allow": ["jwt", "api_key", "web"]`),
		gatetest.Route("/trial", `"close_on_expiry": true, "report_only": true`))
	return settings
}

// openStream opens one whose handler ignores its context. The channel has the error
// with which it ends.
func openStream(g *gatetest.Gate, path, credential string) (ended <-chan error) {
	g.T.Helper()
	server := httptest.NewServer(g.Middleware(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		for _, _ = io.WriteString(w, "."); http.NewResponseController(w).Flush() == nil; time.Sleep(10 * time.Millisecond) {
			_, _ = io.WriteString(w, ".") // the flush tells
		}
	})))
	g.T.Cleanup(func() { server.CloseClientConnections(); server.Close() })
	r := gatetest.Request("GET " + server.URL + path)
	if r.RequestURI = ""; credential != "" {
		r.Header.Set("Authorization", "Bearer "+credential)
	}
	response, err := server.Client().Do(r) //nolint:bodyclose // its reader closes it
	if err != nil || response.StatusCode != http.StatusOK {
		g.T.Fatalf("got %v, %v", response, err)
	}
	end := make(chan error, 1)
	go func() {
		_, err := io.Copy(io.Discard, response.Body)
		_ = response.Body.Close() // it has been read
		end <- err
	}()
	return end
}

func wantCut(t *testing.T, what string, ended <-chan error) {
	t.Helper()
	gatetest.Eventually(t, what+" ends its stream", func() bool { return len(ended) > 0 })
	if <-ended == nil {
		t.Errorf("after %s, the stream looks complete", what)
	}
}

func TestCloseOnExpiryEndsOnlyTheStreamsOfEndedCredentials(t *testing.T) {
	t.Parallel()
	g := gatetest.Start(t, closing(t))
	soon := testkit.Claims{"exp": gatetest.Epoch.Add(time.Minute).Unix()}
	revoked, renewed := g.Upgrade(nil).Issued(), g.Upgrade(nil).Issued()
	kept := map[string]<-chan error{
		"a lasting JWT": openStream(g, "/stream", g.Token(nil)), "a lasting key": openStream(g, "/stream", gatetest.ReportsKey),
		"a live session": openStream(g, "/stream", g.Upgrade(nil).Issued().Access), "no credential": openStream(g, "/stream", ""),
		"another route": openStream(g, "/", g.Token(soon)), "report_only": openStream(g, "/trial", g.Token(soon)),
	}
	cut := map[string]<-chan error{
		"a JWT's end": openStream(g, "/stream", g.Token(soon)), "a key's end": openStream(g, "/stream", gatetest.PipelineKey),
		"an access token's end": openStream(g, "/stream", g.Upgrade(gatetest.Fields{"expires_in": 60}).Issued().Access),
		"a revocation":          openStream(g, "/stream", revoked.Access), "a renewal": openStream(g, "/stream", renewed.Access),
	}
	last := g.Upgrade(nil).Issued()
	lastStream := openStream(g, "/stream", last.Access)

	g.RevokeToken(revoked.Refresh).Want(gatetest.Answered)
	g.Renew(renewed, nil).Issued()
	g.Advance(2 * time.Minute)
	for what, ended := range cut {
		wantCut(t, what, ended)
	}
	gatetest.Eventually(t, "report_only speaks", func() bool { return g.Logs.FilterMessage("report_only: would be closed").Len() > 0 })
	// By the end of this one, the others have had another check.
	g.RevokeToken(last.Refresh).Want(gatetest.Answered)
	wantCut(t, "a later revocation", lastStream)
	for what, ended := range kept {
		if len(ended) > 0 {
			t.Errorf("the stream with %s has ended", what)
		}
	}
	g.WantLogged("report_only: would be closed", gatetest.Fields{"route": "/trial", "source": "default"})
	if got := g.Logs.FilterMessage("close_on_expiry: closed").Len(); got != len(cut)+1 {
		t.Errorf("%d closings are logged, want %d", got, len(cut)+1)
	}
}

func TestAReloadEndsStreamsAndSparesRequestsThatAwaitTheirAnswer(t *testing.T) {
	t.Parallel()
	settings := closing(t)
	g := gatetest.Start(t, settings)
	g.Upstream = func(_ http.ResponseWriter, r *http.Request) {
		first, second := openStream(g, "/stream", gatetest.ReportsKey), openStream(g, "/stream", gatetest.ReportsKey)
		g.ReloadWith(settings)
		wantCut(t, "a reload", first)
		wantCut(t, "a reload", second)
		if r.Context().Err() != nil {
			t.Error("the reload has ended a request without an answer")
		}
	}
	g.Send("GET /stream", gatetest.Bearer(gatetest.ReportsKey)).Want(gatetest.Passed)
}

func TestAStreamClosesByAnotherPathsRoute(t *testing.T) {
	t.Parallel()
	g := gatetest.Start(t, closing(t))
	ended := openStream(g, "/index.php/stream", gatetest.PipelineKey)
	g.Advance(time.Hour)
	wantCut(t, "the key's expiry", ended)
}
