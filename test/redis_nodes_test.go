package test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
)

// redisPassword changes under URL encoding, and both forms hold redisPasswordCore.
const (
	redisPasswordCore = "password-of-the-redis-server"
	redisPassword     = redisPasswordCore + "+/@%"
)

// fleet is the gateways that share one Redis, and the config that they have.
type fleet struct {
	t              *testing.T
	caddyfile      string
	secret, apiKey string
}

func newFleet(t *testing.T) *fleet {
	f := &fleet{t: t}
	var secretHash, keyHash string
	f.secret, secretHash = newAPIKey(t)
	f.apiKey, keyHash = newAPIKey(t)
	f.caddyfile = globalOptions + gateway(webApp("rate_limit off\nconnect\nsecret "+secretHash)+
		namedJWTBlock("", testkit.KeyFor(t, "ES256"), "rotate 2h")+"api_key pipeline "+keyHash+`
		route /reports {
			allow default pipeline
		}
		tokens {
			signing_key_file signing.key
		}
		store redis {env.REDIS_URL}`)
	return f
}

// quiet logs no line per request: searching those for each token would take minutes.
func (f *fleet) quiet() *fleet {
	f.caddyfile = strings.NewReplacer("\tdebug\n", "log {\nexclude http.handlers.authgate.audit\n}\n", "{\nlog\n", "{\n").Replace(f.caddyfile)
	return f
}

func (f *fleet) node(url string) *server {
	f.t.Helper()
	s := newServer(f.t)
	s.env = append(s.env, "REDIS_URL="+url)
	s.logs.forbid(redisPasswordCore, f.secret)
	s.write("signing.key", testkit.NamedKey(f.t, "ES256", "fleet").PrivatePEM)
	s.start(f.caddyfile)
	return s
}

// pair starts two nodes, and waits until both have reached Redis.
func (f *fleet) pair(url string) (a, b *server) {
	f.t.Helper()
	a, b = f.node(url), f.node(url)
	awaitStore(f.t, a, b)
	return a, b
}

func (f *fleet) introducing(user string) request {
	return post("/auth/connect/token", fields{
		"client_id": "web", "client_secret": f.secret, "type": "session", "client_user_id": user, "client_user_email": "user@example.com",
	})
}

func awaitStore(t *testing.T, nodes ...*server) {
	t.Helper()
	for _, s := range nodes {
		s.repeatUntil(t, upgrading(), http.StatusOK)
	}
}

func (c client) repeatUntil(t *testing.T, r request, status int) (got reply) {
	t.Helper()
	eventually(t, fmt.Sprint(status, " for ", r.path), func() bool {
		got = c.do(t, r)
		return got.status == status
	})
	return got
}

// outsideJWT is a token that a fleet accepts and can rotate.
func outsideJWT(t *testing.T, user string, left time.Duration) string {
	t.Helper()
	return tokenOf(t, testkit.KeyFor(t, "ES256"), testkit.Claims{"sub": user, "exp": in(left)})
}

func reporting(credential string) request { return request{path: "/reports", bearer: credential} }

func rotatingOnDemand(token string) request { return post("/auth/rotate", fields{}).as(token) }

func (g grant) signingOut() request { return post("/auth/revoke", fields{"token": g.Refresh}) }

// revokeAsAdmin uses the node's admin listener.
func (s *server) revokeAsAdmin(t *testing.T, what fields) {
	t.Helper()
	const variable = "CADDY_ADMIN="
	at := slices.IndexFunc(s.env, func(entry string) bool { return strings.HasPrefix(entry, variable) })
	admin := newClient(t, strings.TrimPrefix(s.env[at], variable), s.upstream, s.logs)
	admin.do(t, post("/authgate/revoke", what)).answered(t, new(json.RawMessage))
}

// raceAcross sends a request twice to each node, all at once.
func raceAcross(t *testing.T, r request, nodes ...*server) []reply {
	t.Helper()
	replies, errs := make([]reply, 2*len(nodes)), make([]error, 2*len(nodes))
	var group sync.WaitGroup
	begin := make(chan struct{})
	for i := range replies {
		group.Go(func() {
			<-begin
			replies[i], errs[i] = nodes[i%len(nodes)].try(r)
		})
	}
	close(begin)
	group.Wait()
	must(t, cmp.Or(errs...))
	return replies
}
