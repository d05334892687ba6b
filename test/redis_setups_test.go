package test

import (
	"crypto/rand"
	"strconv"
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
	// One new session may fall on a server that never died, but forty do not.
	for _, s := range []*harness.Server{a, b} {
		harness.Eventually(t, "the gateway to find the new primary", func() bool {
			for range 40 {
				if s.Do(t, harness.Upgrading()).Status != 200 {
					return false
				}
			}
			return true
		})
	}
	for i := range kept {
		b.Do(t, revoked[i].Calling()).Refused(t, 401, "token_revoked")
		b.Do(t, kept[i].Calling()).Passed(t)
		a.Granted(t, kept[i].Renewing())
		b.RepeatUntil(t, kept[i].Calling(), 401)
	}
}

const withoutClient = `rename-command CLIENT ""`

func TestRedisWithoutClientTracking(t *testing.T) {
	t.Parallel()
	redis, f := testkit.StartRedis(t, testkit.RedisOptions{Password: harness.RedisPassword, Config: []string{withoutClient}}), harness.NewFleet(t)
	a, b := f.Pair(redis.URL())
	kept := a.Granted(t, harness.Upgrading())
	wantToActAsOne(t, f, a, b)

	// A token in steady use is read again several times, and passes each time.
	polls := func() int { return redis.Number("cmdstat_eval:calls=", "INFO", "commandstats") / (2 * 64) }
	for first := polls(); polls() < first+3; {
		b.Do(t, kept.Calling()).PassedAs(t, harness.WebClient)
	}
	if n := strings.Count(b.Logs.String(), "records are read again"); n != 1 {
		t.Errorf("the log says %d times that the node reads again", n)
	}
	if n := strings.Count(a.Logs.String()+b.Logs.String(), "created a new store"); n != 1 {
		t.Errorf("the logs tell of %d new stores", n)
	}
}

func TestRedisThatRefusesFailsAReload(t *testing.T) {
	t.Parallel()
	redis := testkit.StartRedis(t, testkit.RedisOptions{User: "gate", Password: harness.RedisPassword, ACL: "~authgate:* +@all", Config: []string{withoutClient}})
	f := harness.NewFleet(t)
	a, b := f.Pair(redis.URL())
	kept := a.Granted(t, harness.Upgrading())
	as := func(account string) string {
		return strings.Replace(f.Caddyfile, "{env.REDIS_URL}", strconv.Quote("redis://"+account+"@"+redis.Addr), 1)
	}
	wantRefusal := func(account, cause string) {
		t.Helper()
		err := b.TryReload(as(account))
		if err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), harness.RedisPasswordCore) {
			t.Fatalf("the reload gave %v, want %q and no password", err, cause)
		}
		b.Do(t, kept.Calling()).PassedAs(t, harness.WebClient)
		b.Granted(t, harness.Upgrading())
	}

	wantRefusal("gate:"+harness.RedisPasswordCore, "wrong user or password")
	redis.Do("ACL", "SETUSER", "other", "on", ">"+harness.RedisPasswordCore, "~authgate:*", "+get", "+set", "+scan", "+eval", "+evalsha")
	wantRefusal("other:"+harness.RedisPasswordCore, "DEL is refused")
	wantToActAsOne(t, f, a, b)

	redis.Do("ACL", "SETUSER", "other", "+del")
	b.Reload(as("other:" + harness.RedisPasswordCore))
	b.RepeatUntil(t, kept.Calling(), 200).PassedAs(t, harness.WebClient)
}
