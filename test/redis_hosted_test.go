package test

import (
	"strconv"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
)

const withoutClient = `rename-command CLIENT ""`

func TestRedisWithoutClientTracking(t *testing.T) {
	t.Parallel()
	redis, f := testkit.StartRedis(t, testkit.RedisOptions{Password: redisPassword, Config: []string{withoutClient}}), newFleet(t)
	a, b := f.pair(redis.URL())
	kept := a.granted(t, upgrading())
	wantToActAsOne(t, f, a, b)

	// A token in steady use is read again several times, and passes each time.
	polls := func() int { return redis.Number("cmdstat_eval:calls=", "INFO", "commandstats") / (2 * 64) }
	for first := polls(); polls() < first+3; {
		b.do(t, kept.calling()).passedAs(t, webClient)
	}
	if n := strings.Count(b.logs.String(), "records are read again"); n != 1 {
		t.Errorf("the log says %d times that the node reads again", n)
	}
	if n := strings.Count(a.logs.String()+b.logs.String(), "created a new store"); n != 1 {
		t.Errorf("the logs tell of %d new stores", n)
	}
}

func TestRedisThatRefusesFailsAReload(t *testing.T) {
	t.Parallel()
	redis := testkit.StartRedis(t, testkit.RedisOptions{User: "gate", Password: redisPassword, ACL: "~authgate:* +@all", Config: []string{withoutClient}})
	f := newFleet(t)
	a, b := f.pair(redis.URL())
	kept := a.granted(t, upgrading())
	as := func(account string) string {
		return strings.Replace(f.caddyfile, "{env.REDIS_URL}", strconv.Quote("redis://"+account+"@"+redis.Addr), 1)
	}
	wantRefusal := func(account, cause string) {
		t.Helper()
		err := b.tryReload(as(account))
		if err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), redisPasswordCore) {
			t.Fatalf("the reload gave %v, want %q and no password", err, cause)
		}
		b.do(t, kept.calling()).passedAs(t, webClient)
		b.granted(t, upgrading())
	}

	wantRefusal("gate:"+redisPasswordCore, "wrong user or password")
	redis.Do("ACL", "SETUSER", "other", "on", ">"+redisPasswordCore, "~authgate:*", "+get", "+set", "+scan", "+eval", "+evalsha")
	wantRefusal("other:"+redisPasswordCore, "DEL is refused")
	wantToActAsOne(t, f, a, b)

	redis.Do("ACL", "SETUSER", "other", "+del")
	b.reload(as("other:" + redisPasswordCore))
	b.repeatUntil(t, kept.calling(), 200).passedAs(t, webClient)
}
