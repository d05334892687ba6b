package redisstore

import (
	"strconv"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/testkit"
)

func TestRefusalsAreLoggedOnce(t *testing.T) {
	t.Parallel()
	start := func(options testkit.RedisOptions) *testkit.Redis { return testkit.StartRedis(t, options) }
	without := func(rule string) string {
		return start(testkit.RedisOptions{User: "gate", Password: password, ACL: aclRule + " " + rule}).URL()
	}
	group := testkit.StartRedisSentinel(t, testkit.RedisOptions{Password: password})
	plain, encrypted := start(testkit.RedisOptions{}), start(testkit.RedisOptions{TLS: true})
	readOnly := start(testkit.RedisOptions{Config: []string{"replicaof " + strings.Replace(plain.Addr, ":", " ", 1)}})
	strict := start(testkit.RedisOptions{ClientCert: true})
	withoutCertificate, _, _ := strings.Cut(strict.URL(), "&cert_file")
	bus := strconv.Itoa(testkit.Port(t))
	unformed := start(testkit.RedisOptions{Config: []string{"cluster-enabled yes", "cluster-port " + bus}})

	tests := map[string]func(*testing.T){}
	for name, c := range map[string]struct{ url, want string }{
		"wrong password":          {"redis://:hunter2@" + group.Primary.Addr, "wrong user or password"},
		"no password":             {"redis://" + group.Primary.Addr, "wants a password"},
		"wrong sentinel password": {strings.Replace(group.URL(), "=sentinel-", "=", 1), "sentinel " + group.Sentinel.Addr + ": wrong user or password"},
		"unknown master set":      {strings.Replace(group.URL(), "master_set=", "master_set=x", 1), "No such master"},
		"sentinel as a server":    {group.Sentinel.URL(), "add master_set"},
		"not a cluster":           {plain.URL() + "?addr=" + encrypted.Addr, "not part of a cluster"},
		"no such database":        {plain.URL() + "/99", "out of range: remove the number from the URL, or, outside a cluster, lower it"},
		"database in a cluster":   {unformed.URL() + "/1", "remove the number"},
		"cluster without slots":   {unformed.URL(), "redis-cli --cluster check"},
		"replica":                 {"redis://" + readOnly.Addr, "name the primary"},
		"TLS to a plain server":   {"rediss://" + plain.Addr, "write redis://"},
		"plain to a TLS server":   {"redis://" + encrypted.Addr, "write rediss://"},
		"no client certificate":   {withoutCertificate, "add cert_file and key_file"},
		"unknown authority":       {"rediss://" + encrypted.Addr, "ca_file"},
		"may not list slots": {start(testkit.RedisOptions{User: "gate", Password: password, ACL: aclRule + " -cluster|slots",
			Config: []string{"cluster-enabled yes", "cluster-port " + strconv.Itoa(testkit.Port(t))}}).URL(), aclRule},
		"role unknown":        {start(renamed("HELLO", "INFO")).URL(), "unknown command 'INFO'"},
		"no way to sign in":   {"redis://:hunter2@" + start(testkit.RedisOptions{Config: renamed("HELLO", "AUTH").Config}).Addr, "unknown command 'AUTH'"},
		"may not read":        {without("-get"), aclRule},
		"may not write":       {without("-set"), aclRule},
		"may not run scripts": {without("-eval"), aclRule},
		"other keys":          {without("resetkeys ~other:*"), aclRule},
	} {
		tests[name] = func(t *testing.T) {
			g := open(t, c.url)
			g.awaitOnce(c.want)
			g.wantAllToFail()
		}
	}
	together(t, tests)
}

func TestAccess(t *testing.T) {
	t.Parallel()
	together(t, map[string]func(*testing.T){
		"client certificate": func(t *testing.T) {
			url := testkit.StartRedis(t, testkit.RedisOptions{ClientCert: true}).URL()
			connected(t, url).put("k", "v")
			anonymous, _, _ := strings.Cut(url, "&cert_file")
			open(t, anonymous).wantAllToFail()
		},
		"sentinel user": func(t *testing.T) {
			group := testkit.StartRedisSentinel(t, testkit.RedisOptions{Password: password})
			group.Sentinel.Do("ACL", "SETUSER", "gate", "on", ">hunter2", "+sentinel|master", "+sentinel|get-master-addr-by-name")
			url, _, _ := strings.Cut(group.URL(), "&sentinel_password")
			connected(t, url+"&sentinel_username=gate&sentinel_password=hunter2").put("k", "v")
		},
		"permissions that only some steps need": func(t *testing.T) {
			g := connected(t, testkit.StartRedis(t, testkit.RedisOptions{User: "gate", Password: password, ACL: aclRule + " -info -scan"}).URL())
			g.put("k", "v")
			for range 2 {
				if _, err := g.Scan(t.Context(), store.Range{}); err == nil {
					t.Error("the scan was allowed")
				}
			}
			g.awaitOnce(aclRule)
			g.awaitOnce("maxmemory-policy is unknown")
		},
	})
}
