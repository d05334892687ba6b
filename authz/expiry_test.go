package authz_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
)

func closing(t *testing.T) config.Gateway {
	settings := fileStorage(t).apps(t)
	settings.APIKeys[0].Expires = config.Time(epoch.Add(time.Minute))
	settings.Routes = append(settings.Routes,
		route("/stream", `"close_on_expiry": true, "optional": true, "allow": ["jwt", "api_key", "web"]`),
		route("/trial", `"close_on_expiry": true, "report_only": true`))
	return settings
}

// stream opens one whose handler ignores its context. The channel has the error
// with which it ends.
func (g *gate) stream(path, credential string) (ended <-chan error) {
	g.t.Helper()
	server := httptest.NewServer(g.Middleware(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		for _, _ = io.WriteString(w, "."); http.NewResponseController(w).Flush() == nil; time.Sleep(10 * time.Millisecond) {
			_, _ = io.WriteString(w, ".") // the flush tells
		}
	})))
	g.t.Cleanup(func() { server.CloseClientConnections(); server.Close() })
	r := request("GET " + server.URL + path)
	if r.RequestURI = ""; credential != "" {
		r.Header.Set("Authorization", "Bearer "+credential)
	}
	response, err := server.Client().Do(r) //nolint:bodyclose // its reader closes it
	if err != nil || response.StatusCode != http.StatusOK {
		g.t.Fatalf("got %v, %v", response, err)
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
	eventually(t, what+" ends its stream", func() bool { return len(ended) > 0 })
	if <-ended == nil {
		t.Errorf("after %s, the stream looks complete", what)
	}
}

func TestCloseOnExpiryEndsOnlyTheStreamsOfEndedCredentials(t *testing.T) {
	t.Parallel()
	g := start(t, closing(t))
	soon := claims{"exp": epoch.Add(time.Minute).Unix()}
	revoked, renewed := g.upgrade(nil).issued(), g.upgrade(nil).issued()
	kept := map[string]<-chan error{
		"a lasting JWT": g.stream("/stream", g.token(nil)), "a lasting key": g.stream("/stream", reportsKey),
		"a live session": g.stream("/stream", g.upgrade(nil).issued().Access), "no credential": g.stream("/stream", ""),
		"another route": g.stream("/", g.token(soon)), "report_only": g.stream("/trial", g.token(soon)),
	}
	cut := map[string]<-chan error{
		"a JWT's end": g.stream("/stream", g.token(soon)), "a key's end": g.stream("/stream", pipelineKey),
		"an access token's end": g.stream("/stream", g.upgrade(fields{"expires_in": 60}).issued().Access),
		"a revocation":          g.stream("/stream", revoked.Access), "a renewal": g.stream("/stream", renewed.Access),
	}
	last := g.upgrade(nil).issued()
	lastStream := g.stream("/stream", last.Access)

	g.revokeToken(revoked.Refresh).want(answered)
	g.renew(renewed, nil).issued()
	g.advance(2 * time.Minute)
	for what, ended := range cut {
		wantCut(t, what, ended)
	}
	eventually(t, "report_only speaks", func() bool { return g.logs.FilterMessage("report_only: would be closed").Len() > 0 })
	// By the end of this one, the others have had another check.
	g.revokeToken(last.Refresh).want(answered)
	wantCut(t, "a later revocation", lastStream)
	for what, ended := range kept {
		if len(ended) > 0 {
			t.Errorf("the stream with %s has ended", what)
		}
	}
	g.wantLogged("report_only: would be closed", fields{"route": "/trial", "source": "default"})
	if got := g.logs.FilterMessage("close_on_expiry: closed").Len(); got != len(cut)+1 {
		t.Errorf("%d closings are logged, want %d", got, len(cut)+1)
	}
}

func TestAReloadEndsStreamsAndSparesRequestsThatAwaitTheirAnswer(t *testing.T) {
	t.Parallel()
	settings := closing(t)
	g := start(t, settings)
	g.upstream = func(_ http.ResponseWriter, r *http.Request) {
		first, second := g.stream("/stream", reportsKey), g.stream("/stream", reportsKey)
		g.reloadWith(settings)
		wantCut(t, "a reload", first)
		wantCut(t, "a reload", second)
		if r.Context().Err() != nil {
			t.Error("the reload has ended a request without an answer")
		}
	}
	g.send("GET /stream", bearer(reportsKey)).want(passed)
}
