package redisstore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"maps"
	"net"
	"slices"
	"strconv"

	"github.com/redis/rueidis"
)

const slotCount = 16384

var errSlotsReply = errors.New("the reply to CLUSTER SLOTS is malformed")

// layout lists the primaries, for heartbeats and scans. rueidis routes the
// commands, but does not say which of its nodes have slots.
type layout struct {
	primaries []server
	// digest is the same on all gateways, until a slot moves.
	digest uint32
}

// joinCluster replaces the client of one server with a client of its cluster.
func (c *contact) joinCluster(ctx context.Context) (err error) {
	c.clustered = true
	if c.server, err = c.dial(c.alive, c.address); err != nil || c.Mode() == rueidis.ClientModeCluster {
		return err
	}
	// rueidis takes a refusal to mean that there is no cluster. Over RESP3 it asks
	// servers from version 8 for SHARDS, which an account made for 0.1.0 lacks.
	if err := c.Do(ctx, c.B().ClusterSlots().Build()).Error(); err != nil {
		return c.blame(c.server, err)
	}
	return fmt.Errorf("%w without CLUSTER SHARDS: give the Redis user +cluster|shards", errUntracked)
}

// clusterLayout returns one node's view of the cluster.
func (c *contact) clusterLayout(ctx context.Context, asked server) (*layout, error) {
	entries, err := asked.Do(ctx, asked.B().ClusterSlots().Build()).ToArray()
	if err != nil {
		return nil, err
	}
	found, served, slotOf := &layout{}, int64(0), map[string]int64{}
	for _, entry := range entries {
		first, last, address, err := parseSlots(entry, asked.address)
		if err != nil {
			return nil, err
		}
		served, slotOf[address] = served+last-first+1, first
		found.digest += crc32.ChecksumIEEE(fmt.Appendln(nil, first, last, address))
	}
	if served != slotCount {
		return nil, errors.New("the cluster does not serve all of its slots: see redis-cli --cluster check")
	}
	if before := c.layout.Load(); before != nil {
		for _, old := range before.primaries {
			// rueidis would send to it until it says so itself.
			if _, stays := slotOf[old.address]; !stays {
				return nil, fmt.Errorf("%s is no longer a primary", old.address)
			}
		}
	}
	nodes := c.Nodes()
	for _, address := range slices.Sorted(maps.Keys(slotOf)) {
		if nodes[address] == nil {
			// A redirection is what makes rueidis learn of a node.
			_, _ = c.get(ctx, keyIn(slotOf[address], c.store.prefix))
			if nodes = c.Nodes(); nodes[address] == nil {
				return nil, fmt.Errorf("the cluster does not lead to its primary %s", address)
			}
		}
		found.primaries = append(found.primaries, server{nodes[address], address})
	}
	return found, nil
}

func parseSlots(entry rueidis.RedisMessage, asked string) (first, last int64, primary string, err error) {
	fields, _ := entry.ToArray()
	if len(fields) < 3 {
		return 0, 0, "", errSlotsReply
	}
	node, _ := fields[2].ToArray()
	first, firstErr := fields[0].AsInt64()
	last, lastErr := fields[1].AsInt64()
	if len(node) < 2 || firstErr != nil || lastErr != nil || first < 0 || first >= slotCount {
		return 0, 0, "", errSlotsReply
	}
	port, err := node[1].AsInt64()
	// A node without a host is on the host that was asked.
	return first, last, net.JoinHostPort(cmp.Or(textOf(node[0]), hostOf(asked)), strconv.FormatInt(port, 10)), err
}

func keyIn(slot int64, prefix string) string {
	for n := 0; ; n++ {
		key := prefix + strconv.Itoa(n)
		if command := (rueidis.Completed{}).SetSlot(key); int64(command.Slot()) == slot {
			return key
		}
	}
}
