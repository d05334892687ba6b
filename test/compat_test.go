package test

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/txtar"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
	"github.com/authgate/authgate/test/harness"
)

// frozenStore is verdicts.json: what a released version made of the store beside it.
type frozenStore struct {
	Now      time.Time       `json:"now"`
	Sessions []frozenSession `json:"sessions"`
	// Keys is the list of keys, with their last use. v1 has none.
	Keys *frozenKeys `json:"keys,omitempty"`
	// Opaque is what the provider says of each of its tokens.
	Opaque map[string]string `json:"opaque,omitempty"`
	// Requests are sent in order. None may need what an earlier one has
	// written: Redis drops that at once, as it is long past by the real clock.
	Requests []frozenRequest `json:"requests"`
}

type frozenSession struct {
	ID         string `json:"id"`
	App        string `json:"app"`
	Grant      string `json:"grant"`
	User       string `json:"user,omitempty"`
	ClientUser string `json:"client_user,omitempty"`
	Started    string `json:"started"`
	Ends       string `json:"ends"`
	Renewals   int    `json:"renewals"`
	Suspended  bool   `json:"suspended,omitempty"`
}

type frozenKeys struct {
	CountedSince string `json:"counted_since"`
	Keys         []struct {
		Name     string `json:"name"`
		Hash     string `json:"hash"`
		Expires  string `json:"expires,omitempty"`
		Retired  bool   `json:"retired,omitempty"`
		Note     string `json:"note,omitempty"`
		LastUsed string `json:"last_used,omitempty"`
	} `json:"keys"`
}

type frozenRequest struct {
	Name   string      `json:"name"`
	Method string      `json:"method"`
	Path   string      `json:"path"`
	From   string      `json:"from"`
	Header http.Header `json:"header,omitempty"`
	Body   string      `json:"body,omitempty"`
	Want   verdict     `json:"want"`
	// Gives is a token that the answer must have.
	Gives string `json:"gives,omitempty"`
	// Counted is set if the verdict needs the count of a shared limit, which no export has.
	Counted bool `json:"counted,omitempty"`
}

// verdict is the part of an answer that is the same each time.
type verdict struct {
	Status    int               `json:"status"`
	Error     string            `json:"error,omitempty"`
	Scope     string            `json:"scope,omitempty"`
	HumanID   string            `json:"human_id,omitempty"`
	Remaining string            `json:"remaining,omitempty"`
	Upstream  map[string]string `json:"upstream,omitempty"`
}

// eachFrozenVersion runs a test in a copy of one part of each version's fixtures.
// See testdata/compat/README.md.
func eachFrozenVersion(t *testing.T, part string, test func(*testing.T)) {
	folders, _ := filepath.Glob(filepath.Join("testdata", "compat", "v*"))
	if len(folders) == 0 {
		t.Fatal("there are no fixtures")
	}
	for _, folder := range folders {
		t.Run(filepath.Base(folder), func(t *testing.T) {
			enterCopyOf(t, filepath.Join(folder, part))
			test(t)
		})
	}
}

func enterCopyOf(t *testing.T, folder string) {
	folder, err := filepath.Abs(folder)
	harness.Must(t, err)
	enterGoldenFolder(t, new(txtar.Archive))
	harness.Must(t, os.CopyFS(".", os.DirFS(folder)))
}

func TestCompatConfig(t *testing.T) {
	eachFrozenVersion(t, "config", func(t *testing.T) {
		frozen, adapted := harness.FileBytes(t, "caddy.json"), adaptedCaddyfile(t)
		harness.Must(t, provision(t, frozen))
		harness.Must(t, provision(t, adapted))
		if got, want := harness.AsJSON(t, gatewaysIn(t, adapted)), harness.AsJSON(t, gatewaysIn(t, frozen)); got != want {
			t.Errorf("the Caddyfile now means\n%s\nand it meant\n%s", got, want)
		}
	})
}

func TestCompatFileStore(t *testing.T) {
	eachFrozenVersion(t, "file", func(t *testing.T) { wantFrozenVerdicts(t, thawFile(t)) })
}

func TestCompatRedis(t *testing.T) {
	eachFrozenVersion(t, "redis", func(t *testing.T) { wantFrozenVerdicts(t, thawRedis(t)) })
}

// Exports go into a file store, since Redis would drop records that are long past by the real clock.
func TestCompatExport(t *testing.T) {
	withExport := func(name, part string, test func(*testing.T, frozenStore)) {
		t.Run(name, func(t *testing.T) {
			eachFrozenVersion(t, part, func(t *testing.T) {
				if path.Base(t.Name()) != "v1" { // that version had no exports
					test(t, fileJSON[frozenStore](t, "verdicts.json"))
				}
			})
		})
	}
	for _, part := range []string{"file", "redis"} {
		withExport("of "+part+" into an empty store", part, func(t *testing.T, frozen frozenStore) {
			if part == "file" { // a new store would generate another key
				settings := fileJSON[config.Gateway](t, "gateway.json")
				settings.Tokens = &config.Tokens{SigningKeyFiles: []string{"store.db.es256.key"}}
				saveJSON(t, "gateway.json", settings)
			}
			g := startFrozen(t, config.Store{File: "new.db"}, frozen)
			importInto(t, g, "export.jsonl")
			importInto(t, g, "earlier.jsonl")
			frozen.Requests = slices.DeleteFunc(frozen.Requests, func(r frozenRequest) bool { return r.Counted })
			for i, r := range frozen.Requests {
				if r.Path == "/auth/renew" && r.Want.Error == "token_revoked" {
					frozen.Requests[i].Want.Error = "invalid_credential" // a revoked session is not imported
				}
			}
			frozen.want(t, g)
		})
	}
	withExport("an earlier one undoes nothing", "file", func(t *testing.T, frozen frozenStore) {
		g := startFrozen(t, thawFile(t), frozen)
		importInto(t, g, "earlier.jsonl")
		frozen.want(t, g)
	})
}

func importInto(t *testing.T, g *authz.Gateway, name string) {
	w := httptest.NewRecorder()
	authz.Admin(g).ServeHTTP(w, httptest.NewRequest(http.MethodPost, "/authgate/import", bytes.NewReader(harness.FileBytes(t, name))))
	if w.Code != http.StatusOK || !harness.ContainsAll(w.Body.String(), `"conflicts":0`, `"damaged":0`) {
		t.Fatalf("importing %s gave %d %s", name, w.Code, w.Body)
	}
}

func wantFrozenVerdicts(t *testing.T, store config.Store) {
	frozen := fileJSON[frozenStore](t, "verdicts.json")
	frozen.want(t, startFrozen(t, store, frozen))
}

func (frozen frozenStore) want(t *testing.T, g *authz.Gateway) {
	if got := sessionsOf(t, g); len(got) == 0 || !slices.Equal(got, frozen.Sessions) {
		t.Errorf("the sessions are\n%+v\nand were\n%+v", got, frozen.Sessions)
	}
	if got := keysOf(t, g); frozen.Keys != nil && !reflect.DeepEqual(got, frozen.Keys) {
		t.Errorf("the keys are\n%+v\nand were\n%+v", got, frozen.Keys)
	}
	for _, r := range frozen.Requests {
		got := r.sendTo(t, g)
		// A later version may tell the upstream more.
		maps.DeleteFunc(got.Upstream, func(name, _ string) bool {
			return r.Want.Upstream[name] == "" && !slices.Contains(identityHeaders, name)
		})
		if !reflect.DeepEqual(got, r.Want) {
			t.Errorf("%s gets %+v, and got %+v", r.Name, got, r.Want)
		}
	}
}

// identityHeaders must also stay absent where they were.
var identityHeaders = []string{"X-Authgate-User", "X-Authgate-Client-User", "X-Authgate-Roles", "X-Authgate-Scopes"}

func thawFile(t *testing.T) config.Store {
	packed, err := gzip.NewReader(bytes.NewReader(harness.FileBytes(t, "store.db.gz")))
	harness.Must(t, err)
	plain, err := io.ReadAll(packed)
	harness.Must(t, err)
	harness.Must(t, os.WriteFile("store.db", plain, 0o600))
	return config.Store{File: "store.db"}
}

// thawRedis gives the records no lifetime, so that only the gateway's clock counts.
func thawRedis(t *testing.T) config.Store {
	redis := testkit.StartRedis(t, testkit.RedisOptions{})
	for key, value := range fileJSON[map[string]string](t, "records.json") {
		redis.Do("SET", key, value)
	}
	return config.Store{Redis: redis.URL()}
}

func startFrozen(t *testing.T, store config.Store, frozen frozenStore) *authz.Gateway {
	settings := fileJSON[config.Gateway](t, "gateway.json")
	settings.Store = &store
	if frozen.Opaque != nil {
		provider := gatetest.StartIntrospector(t)
		for token, reply := range frozen.Opaque {
			provider.Say(token, reply)
		}
		settings.JWT[0].Introspect.URL = provider.URL + gatetest.IntrospectPath
	}
	g, err := authz.New(&settings, authz.Options{Now: func() time.Time { return frozen.Now }})
	harness.Must(t, err)
	t.Cleanup(func() { harness.Must(t, g.Close()) })
	harness.Must(t, g.Start())
	return g
}

func sessionsOf(t *testing.T, g *authz.Gateway) (all []frozenSession) {
	get := func(cursor string) *httptest.ResponseRecorder {
		w := httptest.NewRecorder()
		authz.Admin(g).ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/authgate/sessions?cursor="+cursor, nil))
		return w
	}
	harness.Eventually(t, "the store to answer", func() bool { return get("").Code == http.StatusOK })
	for cursor, more := "", true; more; more = cursor != "" {
		var page struct {
			Sessions []frozenSession
			Next     string
		}
		harness.Must(t, json.Unmarshal(get(cursor).Body.Bytes(), &page))
		all, cursor = append(all, page.Sessions...), page.Next
	}
	slices.SortFunc(all, func(a, b frozenSession) int { return cmp.Compare(a.ID, b.ID) })
	return slices.Compact(all)
}

func keysOf(t *testing.T, g *authz.Gateway) (listed *frozenKeys) {
	w := httptest.NewRecorder()
	authz.Admin(g).ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/authgate/keys", nil))
	if w.Code != http.StatusOK {
		t.Fatalf("listing the keys gave %d %s", w.Code, w.Body)
	}
	harness.Must(t, json.Unmarshal(w.Body.Bytes(), &listed))
	return listed
}

func (f frozenRequest) sendTo(t *testing.T, g *authz.Gateway) (got verdict) {
	r, w := httptest.NewRequest(f.Method, f.Path, strings.NewReader(f.Body)), httptest.NewRecorder()
	r.Header, r.RemoteAddr = f.Header.Clone(), f.From+":1234"
	g.Middleware(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		got.Upstream = map[string]string{}
		for name := range r.Header {
			if f.Header[name] == nil {
				got.Upstream[name] = r.Header.Get(name)
			}
		}
	})).ServeHTTP(w, r)
	_ = json.Unmarshal(w.Body.Bytes(), &got) // a request that passed has no body
	got.Status, got.Remaining = w.Code, w.Header().Get("RateLimit-Remaining")
	if !strings.Contains(w.Body.String(), f.Gives) {
		t.Errorf("%s does not get the token that it got", f.Name)
	}
	return got
}

func adaptedCaddyfile(t *testing.T) []byte {
	adapted, err := adaptGolden(txtar.File{Name: "Caddyfile", Data: harness.FileBytes(t, "Caddyfile")})
	harness.Must(t, err)
	return adapted
}

// gatewaysIn returns the authgate handlers of a Caddy config.
func gatewaysIn(t *testing.T, caddyJSON []byte) []any {
	var tree any
	harness.Must(t, json.Unmarshal(caddyJSON, &tree))
	return slices.DeleteFunc(handlersIn(tree), func(h any) bool { return h.(map[string]any)["handler"] != "authgate" })
}

func fileJSON[T any](t *testing.T, path string) (value T) {
	t.Helper()
	harness.Must(t, json.Unmarshal(harness.FileBytes(t, path), &value))
	return value
}
