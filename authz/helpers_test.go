package authz_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/keyhash"
	"github.com/authgate/authgate/internal/issue/state"
	"github.com/authgate/authgate/internal/testkit"
)

type claims = testkit.Claims

// epoch is where every test clock starts.
var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// clock moves only when told to.
type clock struct{ elapsed atomic.Int64 }

func (c *clock) now() time.Time           { return epoch.Add(time.Duration(c.elapsed.Load())) }
func (c *clock) advance(by time.Duration) { c.elapsed.Add(int64(by)) }

// gate is a started gateway before an upstream that notes what reaches it.
type gate struct {
	*authz.Gateway
	*clock
	t       testing.TB
	dataDir string
	// history is that of the process, which only a reload continues.
	history *state.History
	logs    *observer.ObservedLogs
	// upstream, if set, answers in place of an empty 200.
	upstream http.HandlerFunc
}

func start(t testing.TB, settings config.Gateway) *gate {
	t.Helper()
	return (&gate{t: t, clock: new(clock), dataDir: t.TempDir()}).beside(settings)
}

// beside starts another gateway with the same clock and data folder.
func (g *gate) beside(settings config.Gateway) *gate {
	g.t.Helper()
	next, err := g.tryBeside(settings, false)
	if err != nil {
		g.t.Fatal(err)
	}
	return next
}

func (g *gate) tryBeside(settings config.Gateway, reloading bool) (*gate, error) {
	history := g.history
	if !reloading {
		history = new(state.History)
	}
	core, logs := observer.New(zap.InfoLevel)
	gateway, err := authz.New(&settings, authz.Options{Logger: zap.New(core), Now: g.now, DataDir: g.dataDir, Stores: history.Load(reloading)})
	if err != nil {
		return nil, err
	}
	next := &gate{Gateway: gateway, clock: g.clock, t: g.t, dataDir: g.dataDir, history: history, logs: logs}
	g.t.Cleanup(next.stop)
	return next, gateway.Start()
}

// wantMessages expects so many messages with this text.
func (g *gate) wantMessages(times int, text string) {
	g.t.Helper()
	if got := g.logs.FilterMessageSnippet(text).Len(); got != times {
		g.t.Errorf("%q is logged %d times, want %d", text, got, times)
	}
}

// restart closes the gateway and its store before it starts the next.
func (g *gate) restart(settings config.Gateway) *gate {
	g.t.Helper()
	g.stop()
	return g.beside(settings)
}

func (g *gate) stop() {
	if err := g.Close(); err != nil {
		g.t.Error(err)
	}
}

// request takes a line such as "GET /x", and headers such as "Name: value".
func request(line string, headers ...string) *http.Request {
	method, target, _ := strings.Cut(line, " ")
	r := httptest.NewRequest(method, target, nil)
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		r.Header.Add(name, value)
	}
	return r
}

func bearer(credential string) string { return "Authorization: Bearer " + credential }

// outcome is what became of a request.
type outcome struct {
	*httptest.ResponseRecorder
	t    testing.TB
	line string
	// forwarded is nil if the upstream was not called.
	forwarded *http.Request
}

func (g *gate) send(line string, headers ...string) outcome { return g.do(request(line, headers...)) }

func (g *gate) get(credential string) outcome { return g.send("GET /", bearer(credential)) }

func (g *gate) do(r *http.Request) outcome {
	o := outcome{ResponseRecorder: httptest.NewRecorder(), t: g.t, line: r.Method + " " + r.RequestURI}
	g.Middleware(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if o.forwarded = r; g.upstream != nil {
			g.upstream(w, r)
		}
	})).ServeHTTP(o.ResponseRecorder, r)
	return o
}

// The usual verdicts.
const (
	passed      = "passed"
	ambiguous   = "400 ambiguous_request"
	missing     = "401 missing_credential"
	invalid     = "401 invalid_credential"
	expired     = "401 token_expired"
	jwtRequired = "401 jwt_required"
	notAccepted = "401 credential_not_accepted"
	forbidden   = "403 forbidden"
	unavailable = "503 unavailable"
)

// verdict is passed, or else the gateway's own status and error code.
func (o outcome) verdict() string {
	if o.forwarded != nil {
		return passed
	}
	var body struct{ Error string }
	_ = json.Unmarshal(o.Body.Bytes(), &body) // not every answer has a body
	return strings.TrimSpace(fmt.Sprint(o.Code, " ", body.Error))
}

func (o outcome) want(verdict string) outcome {
	o.t.Helper()
	if got := o.verdict(); got != verdict {
		o.t.Fatalf("%s: got %s, want %s", o.line, got, verdict)
	}
	return o
}

func (o outcome) wantStatus(status int) {
	o.t.Helper()
	if o.forwarded != nil || o.Code != status {
		o.t.Fatalf("%s: got %s, want %d", o.line, o.verdict(), status)
	}
}

// check is want for a row of a table: the test goes on.
func (o outcome) check(row, verdict string) {
	o.t.Helper()
	if got := o.verdict(); got != verdict {
		o.t.Errorf("%s (%s): got %s, want %s", o.line, row, got, verdict)
	}
}

// wantForwarded checks that the request passed with these headers. One without
// a value must be absent.
func (o outcome) wantForwarded(headers ...string) outcome {
	o.t.Helper()
	o.want(passed).wantIn(o.forwarded.Header, headers)
	return o
}

// wantHeaders is wantForwarded for the response.
func (o outcome) wantHeaders(headers ...string) {
	o.t.Helper()
	o.wantIn(o.Result().Header, headers)
}

func (o outcome) wantIn(h http.Header, headers []string) {
	o.t.Helper()
	for _, header := range headers {
		name, value, present := strings.Cut(header, ": ")
		if got := h.Values(name); present && (len(got) != 1 || got[0] != value) || !present && got != nil {
			o.t.Errorf("%s: %s is %q, want %q", o.line, name, got, value)
		}
	}
}

// trusting returns a block for the tokens that key signs.
func trusting(key testkit.Key) config.JWT {
	return config.JWT{Issuers: []string{testkit.Issuer}, Audiences: []string{testkit.Audience}, Key: key.PublicPEM, Secret: key.Secret}
}

func usualKey(t testing.TB) testkit.Key { return testkit.KeyFor(t, "ES256") }

// The keys of the sources called pipeline and reports.
const (
	pipelineKey = "0123456789abcdef0123456789abcdef.fedcba9876543210fedcba9876543210"
	reportsKey  = "a-key-that-a-client-already-holds"
)

// usual accepts the tokens of [gate.token] and the two keys.
func usual(t testing.TB, routes ...config.Route) config.Gateway {
	return config.Gateway{
		JWT: []config.JWT{trusting(usualKey(t))},
		APIKeys: []config.APIKey{
			{Name: "pipeline", Hashes: []string{hashOf(t, pipelineKey)}},
			{Name: "reports", Hashes: []string{hashOf(t, reportsKey)}, Roles: []string{"reader"}, Scopes: []string{"read"}},
		},
		Routes: routes,
	}
}

// route takes methods and paths, as in "GET POST /a /b", and more of its JSON.
func route(head, members string) (r config.Route) {
	decoder := json.NewDecoder(strings.NewReader("{" + members + "}"))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&r); err != nil {
		panic(err)
	}
	for word := range strings.FieldsSeq(head) {
		if word[0] == '/' {
			r.Paths = append(r.Paths, word)
		} else {
			r.Methods = append(r.Methods, word)
		}
	}
	return r
}

// claims are good for an hour from the gate's now, but for the changes.
func (g *gate) claims(changes claims) claims { return testkit.ValidClaims(g.now()).With(changes) }

func (g *gate) token(changes claims) string { return usualKey(g.t).Sign(g.t, g.claims(changes)) }

func hashOf(t testing.TB, key string) string {
	t.Helper()
	hash, err := keyhash.Of(key)
	if err != nil {
		t.Fatal(err)
	}
	return hash.String()
}

// writeFile makes a new temporary folder if folder is empty.
func writeFile(t testing.TB, folder, name, content string) (path string) {
	t.Helper()
	path = filepath.Join(cmp.Or(folder, t.TempDir()), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// eventually waits for work that runs on real timers.
func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting until %s", what)
		}
	}
}
