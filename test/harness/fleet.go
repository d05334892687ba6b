package harness

import (
	"cmp"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
)

// RedisPassword changes under URL encoding, and both forms hold RedisPasswordCore.
const (
	RedisPasswordCore = "password-of-the-redis-server"
	RedisPassword     = RedisPasswordCore + "+/@%"
)

// Fleet is the gateways that share one Redis, and the config that they have.
type Fleet struct {
	T              *testing.T
	Caddyfile      string
	Secret, ApiKey string
}

// NewFleet makes the config, and starts no node.
func NewFleet(t *testing.T) *Fleet {
	f := &Fleet{T: t}
	var secretHash, keyHash string
	f.Secret, secretHash = NewAPIKey(t)
	f.ApiKey, keyHash = NewAPIKey(t)
	f.Caddyfile = GlobalOptions + Gateway(WebApp("rate_limit off\nconnect\nsecret "+secretHash)+
		NamedJWTBlock("", testkit.KeyFor(t, "ES256"), "rotate 2h")+"api_key pipeline "+keyHash+`
		route /reports {
			allow default pipeline
		}
		tokens {
			signing_key_file signing.key
		}
		store redis {env.REDIS_URL}`)
	return f
}

// Quiet logs no line per request: searching those for each token would take minutes.
func (f *Fleet) Quiet() *Fleet {
	f.Caddyfile = strings.NewReplacer("\tdebug\n", "log {\nexclude http.handlers.authgate.audit\n}\n", "{\nlog\n", "{\n").Replace(f.Caddyfile)
	return f
}

// Node starts a gateway on the Redis at this URL.
func (f *Fleet) Node(url string) *Server {
	f.T.Helper()
	s := NewServer(f.T)
	s.Env = append(s.Env, "REDIS_URL="+url)
	s.Logs.Forbid(RedisPasswordCore, f.Secret)
	s.Write("signing.key", testkit.NamedKey(f.T, "ES256", "fleet").PrivatePEM)
	s.Start(f.Caddyfile)
	return s
}

// Pair starts two nodes, and waits until both have reached Redis.
func (f *Fleet) Pair(url string) (a, b *Server) {
	f.T.Helper()
	a, b = f.Node(url), f.Node(url)
	AwaitStore(f.T, a, b)
	return a, b
}

// Introducing asks the connect endpoint for a session of this user.
func (f *Fleet) Introducing(user string) Request {
	return Post("/auth/connect/token", Fields{
		"client_id": "web", "client_secret": f.Secret, "type": "session", "client_user_id": user, "client_user_email": "user@example.com",
	})
}

// AwaitStore waits until each node can start a session.
func AwaitStore(t *testing.T, nodes ...*Server) {
	t.Helper()
	for _, s := range nodes {
		s.RepeatUntil(t, Upgrading(), http.StatusOK)
	}
}

// OutsideJWT is a token that a fleet accepts and can rotate.
func OutsideJWT(t *testing.T, user string, left time.Duration) string {
	t.Helper()
	return TokenOf(t, testkit.KeyFor(t, "ES256"), testkit.Claims{"sub": user, "exp": In(left)})
}

// Reporting sends a credential to a fleet's route for JWTs and keys.
func Reporting(credential string) Request { return Request{Path: "/reports", Bearer: credential} }

// RaceAcross sends a request twice to each node, all at once.
func RaceAcross(t *testing.T, r Request, nodes ...*Server) []Reply {
	t.Helper()
	replies, errs := make([]Reply, 2*len(nodes)), make([]error, 2*len(nodes))
	var group sync.WaitGroup
	begin := make(chan struct{})
	for i := range replies {
		group.Go(func() {
			<-begin
			replies[i], errs[i] = nodes[i%len(nodes)].Try(r)
		})
	}
	close(begin)
	group.Wait()
	Must(t, cmp.Or(errs...))
	return replies
}
