package test

import (
	"crypto/rand"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

func TestRedisClusterFromOneAddressFailsOver(t *testing.T) {
	t.Parallel()
	cluster, f := testkit.StartRedisCluster(t, testkit.RedisOptions{}), harness.NewFleet(t)
	primary := cluster.Nodes[0]
	replica := cluster.AddReplica(primary)
	_, port, _ := strings.Cut(replica.Addr, ":")
	for _, node := range cluster.Nodes {
		node.Await(port, "CLUSTER", "SLOTS")
	}
	// One gateway is told only of the server that dies, the other only of a replica.
	a, b := f.Node(primary.URL()), f.Node(replica.URL())
	harness.AwaitStore(t, a, b)
	// Enough that some are on the server that dies.
	var kept, revoked []harness.Grant
	for range 20 {
		one, other := a.Granted(t, harness.Upgrading()), a.Granted(t, harness.Upgrading())
		b.Do(t, one.Calling()).Passed(t)
		b.Do(t, other.Calling()).Passed(t)
		a.Do(t, other.SigningOut()).Answered(t, &harness.Grant{})
		kept, revoked = append(kept, one), append(revoked, other)
	}
	mark := rand.Text()
	primary.Do("SET", "{b}"+mark, "replicated") // slot 3300, which this server has
	replica.Await(mark, "KEYS", "*"+mark)

	primary.Kill()
	for _, s := range []*harness.Server{a, b} {
		s.Logs.Await(t, "no contact with Redis; trying again")
	}
	replica.Do("CLUSTER", "FAILOVER", "TAKEOVER")
	for _, node := range cluster.Nodes[1:] {
		node.Await("[0 5460 [127.0.0.1 "+port+" ", "CLUSTER", "SLOTS")
	}
	harness.AwaitStore(t, a, b)
	for i := range kept {
		b.Do(t, revoked[i].Calling()).Refused(t, 401, "token_revoked")
		b.Do(t, kept[i].Calling()).Passed(t)
		a.Granted(t, kept[i].Renewing())
		b.RepeatUntil(t, kept[i].Calling(), 401)
	}
}
