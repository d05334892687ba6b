//go:build unix

package redisstore

import (
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
)

// wantProbe checks for an error with all the parts; without any, for no error.
func wantProbe(t *testing.T, url string, parts ...string) {
	t.Helper()
	err := Probe(url, "test")
	if (err != nil) != (len(parts) > 0) {
		t.Fatalf("got %v, want %q", err, parts)
	}
	for _, part := range parts {
		if !strings.Contains(err.Error(), part) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %q and no password", err, part)
		}
	}
}

func TestProbe(t *testing.T) {
	t.Parallel()
	tests := map[string]func(*testing.T){
		"one server":      probeOneServer,
		"changes nothing": probeChangesNothing,
		"outages":         probeOutages,
		"sentinel":        probeSentinel,
		"cluster":         probeCluster,
		"no CLIENT":       func(t *testing.T) { wantProbe(t, testkit.StartRedis(t, renamed("CLIENT", "HELLO", "PTTL")).URL()) },
	}
	for _, command := range []string{"GET", "SET", "DEL", "SCAN", "EVAL", "EVALSHA"} {
		tests["no "+command] = func(t *testing.T) {
			wantProbe(t, testkit.StartRedis(t, renamed(command)).URL(), "'"+command+"'", "rename-command")
		}
	}
	together(t, tests)
}

func probeOneServer(t *testing.T) {
	redis := testkit.StartRedis(t, allowing(firstACL))
	allow := func(rules string) {
		redis.Do(append([]string{"ACL", "SETUSER", "gate", "resetkeys"}, strings.Fields(firstACL+" "+rules)...)...)
	}
	wantProbe(t, redis.URL())
	wantProbe(t, "redis://gate:hunter2@"+redis.Addr, "wrong user or password", redis.Addr)
	wantProbe(t, "redis://"+redis.Addr, "wants a password")
	wantProbe(t, "rediss://"+testkit.StartRedis(t, testkit.RedisOptions{TLS: true}).Addr, "ca_file")
	wantProbe(t, "redis://hunter2@"+redis.Addr, "colon")
	for _, command := range []string{"get", "set", "del", "scan", "eval", "evalsha", "select"} {
		allow("-" + command)
		wantProbe(t, redis.URL()+"/1", "'"+command+"'", aclRule)
	}
	for _, keys := range []string{"~authgate:v1:*", "~authgate:format:*", "%R~authgate:*", "~authgate:v1:* %R~authgate:format:*"} {
		allow("resetkeys " + keys)
		wantProbe(t, redis.URL(), "key", aclRule)
	}
	allow("-client|tracking -info")
	wantProbe(t, redis.URL())
	redis.Do("SET", "authgate:format:test", "2")
	wantProbe(t, redis.URL(), "upgrade authgate")
}

func probeChangesNothing(t *testing.T) {
	redis := testkit.StartRedis(t, testkit.RedisOptions{})
	wantProbe(t, redis.URL())
	if redis.Number("rdb_changes_since_last_save:", "INFO") != 0 || redis.Number("number_of_cached_scripts:", "INFO") != 0 {
		t.Errorf("Redis has changed, and has the keys %s", redis.Do("KEYS", "*"))
	}
}

func probeOutages(t *testing.T) {
	redis := testkit.StartRedis(t, testkit.RedisOptions{Password: password})
	redis.Do("CONFIG", "SET", "maxmemory", "1")
	wantProbe(t, redis.URL())
	redis.Do("CONFIG", "SET", "maxmemory", "0")
	connected(t, redis.URL())
	redis.Do("CONFIG", "SET", "maxclients", "1")
	wantProbe(t, redis.URL())
	wrong := "redis://:hunter2@" + redis.Addr
	redis.Freeze()
	wantProbe(t, wrong)
	redis.Kill()
	wantProbe(t, wrong)
}

func probeSentinel(t *testing.T) {
	group, silent := testkit.StartRedisSentinel(t, allowing(firstACL)), testkit.StartRedis(t, testkit.RedisOptions{})
	silent.Freeze()
	wrong := strings.Replace(group.URL(), "=sentinel-", "=", 1)
	wantProbe(t, group.URL())
	wantProbe(t, wrong, "sentinel "+group.Sentinel.Addr, "wrong user or password")
	wantProbe(t, wrong+"&addr="+silent.Addr, "wrong user or password")
	wantProbe(t, strings.Replace(group.URL(), "gate:", "gate:x", 1), group.Primary.Addr+": wrong user or password")
	group.Primary.Do("ACL", "SETUSER", "gate", "-del")
	wantProbe(t, group.URL()+"&addr="+silent.Addr, "'del'")
	group.Sentinel.Freeze()
	wantProbe(t, group.URL())
}

func probeCluster(t *testing.T) {
	cluster := testkit.StartRedisCluster(t, allowing(firstACL))
	wantProbe(t, cluster.URL())
	for _, node := range cluster.Nodes {
		for _, command := range []string{"set", "asking"} {
			node.Do("ACL", "SETUSER", "gate", "-"+command)
			wantProbe(t, cluster.URL(), node.Addr, "'"+command+"'")
			node.Do("ACL", "SETUSER", "gate", "+"+command)
		}
	}
	// A gateway would pass over an address that is no longer the cluster's.
	wantProbe(t, cluster.URL()+"&addr="+testkit.StartRedis(t, testkit.RedisOptions{}).Addr)
	cluster.Nodes[0].Freeze()
	wantProbe(t, strings.Replace(cluster.URL(), "gate:", "gate:x", 1), "wrong user or password")
	wantProbe(t, cluster.URL())
}
