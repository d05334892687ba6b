package testkit

import (
	"crypto/rand"
	"fmt"
	"net/url"
	"strconv"
	"testing"
)

const (
	redisSlots     = 16384
	redisMasterSet = "gate"
)

// RedisCluster is a cluster that starts with three primaries.
type RedisCluster struct {
	Nodes []*Redis

	t           testing.TB
	options     RedisOptions
	certificate *Certificate
}

// StartRedisCluster starts a cluster and waits until it serves all slots.
func StartRedisCluster(t testing.TB, options RedisOptions) *RedisCluster {
	t.Helper()
	const primaries = 3
	c := &RedisCluster{t: t, options: options, certificate: certificateFor(t, options)}
	for i := range primaries {
		c.start().Do("CLUSTER", "ADDSLOTSRANGE", strconv.Itoa(i*redisSlots/primaries), strconv.Itoa((i+1)*redisSlots/primaries-1))
	}
	c.settle()
	return c
}

func (c *RedisCluster) start() *Redis {
	c.t.Helper()
	bus := strconv.Itoa(Port(c.t))
	node := startRedis(c.t, "redis-server", c.options, c.certificate, "cluster-enabled yes", "cluster-port "+bus)
	node.Do("CLUSTER", "SET-CONFIG-EPOCH", strconv.Itoa(len(c.Nodes)+1))
	for _, other := range c.Nodes {
		other.Do("CLUSTER", "MEET", "127.0.0.1", strconv.Itoa(node.port), bus)
	}
	c.Nodes = append(c.Nodes, node)
	return node
}

func (c *RedisCluster) settle() {
	c.t.Helper()
	for _, node := range c.Nodes {
		node.Await("cluster_state:ok", "CLUSTER", "INFO")
		for _, other := range c.Nodes {
			node.Await(other.Do("CLUSTER", "MYID"), "CLUSTER", "NODES")
		}
	}
}

// AddNode adds a primary without slots.
func (c *RedisCluster) AddNode() *Redis {
	c.t.Helper()
	node := c.start()
	c.settle()
	return node
}

// AddReplica adds a replica. CLUSTER FAILOVER, sent to it, makes it the primary.
func (c *RedisCluster) AddReplica(of *Redis) *Redis {
	c.t.Helper()
	node := c.AddNode()
	node.Do("CLUSTER", "REPLICATE", of.Do("CLUSTER", "MYID"))
	node.Await("master_link_status:up", "INFO", "replication")
	return node
}

// URL names the first three nodes.
func (c *RedisCluster) URL() string {
	return c.Nodes[0].url(c.Nodes[0].Addr, url.Values{"addr": {c.Nodes[1].Addr, c.Nodes[2].Addr}})
}

// RedisSentinel is a primary, its replica and a sentinel. It fails over only
// when told to, so that a busy machine cannot cause it.
type RedisSentinel struct {
	Primary, Replica, Sentinel *Redis
}

// StartRedisSentinel starts all three. The sentinel's password differs from the servers'.
func StartRedisSentinel(t testing.TB, options RedisOptions) *RedisSentinel {
	t.Helper()
	cert := certificateFor(t, options)
	s := &RedisSentinel{Primary: startRedis(t, "redis-server", options, cert)}
	s.Replica = startRedis(t, "redis-server", options, cert, fmt.Sprint("replicaof 127.0.0.1 ", s.Primary.port))
	s.Replica.Await("master_link_status:up", "INFO", "replication")

	own := RedisOptions{TLS: options.TLS, ClientCert: options.ClientCert, Config: []string{
		fmt.Sprintf("sentinel monitor %s 127.0.0.1 %d 1", redisMasterSet, s.Primary.port),
		fmt.Sprintf("sentinel down-after-milliseconds %s 600000", redisMasterSet),
	}}
	if options.Password != "" {
		own.Password = "sentinel-" + options.Password
		own.Config = append(own.Config, fmt.Sprintf("sentinel auth-pass %s %q", redisMasterSet, options.Password))
	}
	s.Sentinel = startRedis(t, "redis-sentinel", own, cert)
	s.Sentinel.Await("master-link-status:ok", "SENTINEL", "REPLICAS", redisMasterSet)
	return s
}

// URL names the sentinel.
func (s *RedisSentinel) URL() string {
	query := url.Values{"master_set": {redisMasterSet}}
	if password := s.Sentinel.options.Password; password != "" {
		query.Set("sentinel_password", password)
	}
	return s.Primary.url(s.Sentinel.Addr, query)
}

// AwaitReplication returns once the replica has all that was written before.
func (s *RedisSentinel) AwaitReplication() {
	s.Primary.t.Helper()
	mark := rand.Text()
	s.Primary.Do("SET", "replicated", mark)
	s.Replica.Await(mark, "GET", "replicated")
}

// FailOver has the sentinel promote the replica, whether the primary is up,
// frozen or down, and then exchanges the two fields. An old primary that is up
// goes on as one for some seconds, as it does in production.
func (s *RedisSentinel) FailOver() {
	s.Sentinel.t.Helper()
	s.Sentinel.Await("OK", "SENTINEL", "FAILOVER", redisMasterSet)
	s.Sentinel.Await(strconv.Itoa(s.Replica.port), "SENTINEL", "GET-MASTER-ADDR-BY-NAME", redisMasterSet)
	s.Primary, s.Replica = s.Replica, s.Primary
}
