package test

import (
	"crypto/rand"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
)

func TestRedisClusterFromOneAddressFailsOver(t *testing.T) {
	t.Parallel()
	cluster, f := testkit.StartRedisCluster(t, testkit.RedisOptions{}), newFleet(t)
	primary := cluster.Nodes[0]
	replica := cluster.AddReplica(primary)
	_, port, _ := strings.Cut(replica.Addr, ":")
	for _, node := range cluster.Nodes {
		node.Await(port, "CLUSTER", "SLOTS")
	}
	// One gateway is told only of the server that dies, the other only of a replica.
	a, b := f.node(primary.URL()), f.node(replica.URL())
	awaitStore(t, a, b)
	// Enough that some are on the server that dies.
	var kept, revoked []grant
	for range 20 {
		one, other := a.granted(t, upgrading()), a.granted(t, upgrading())
		b.do(t, one.calling()).passed(t)
		b.do(t, other.calling()).passed(t)
		a.do(t, other.signingOut()).answered(t, &grant{})
		kept, revoked = append(kept, one), append(revoked, other)
	}
	mark := rand.Text()
	primary.Do("SET", "{b}"+mark, "replicated") // slot 3300, which this server has
	replica.Await(mark, "KEYS", "*"+mark)

	primary.Kill()
	for _, s := range []*server{a, b} {
		s.logs.await(t, "no contact with Redis; trying again")
	}
	replica.Do("CLUSTER", "FAILOVER", "TAKEOVER")
	for _, node := range cluster.Nodes[1:] {
		node.Await("[0 5460 [127.0.0.1 "+port+" ", "CLUSTER", "SLOTS")
	}
	// One new session may fall on a server that never died, but forty do not.
	for _, s := range []*server{a, b} {
		eventually(t, "the gateway to find the new primary", func() bool {
			for range 40 {
				if s.do(t, upgrading()).status != 200 {
					return false
				}
			}
			return true
		})
	}
	for i := range kept {
		b.do(t, revoked[i].calling()).refused(t, 401, "token_revoked")
		b.do(t, kept[i].calling()).passed(t)
		a.granted(t, kept[i].renewing())
		b.repeatUntil(t, kept[i].calling(), 401)
	}
}
