package redisstore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/redis/rueidis"
)

const (
	slotCount    = 16384
	maxRedirects = 5
)

var (
	errSlotsUnserved = errors.New("the cluster does not serve all of its slots: see redis-cli --cluster check")
	errSlotsReply    = errors.New("the reply to CLUSTER SLOTS is malformed")
)

// span is a run of slots, which starts after the one before it.
type span struct {
	last  int64
	owner *link
}

// layout says which primary has a key. A lone server has all slots.
type layout struct {
	spans     []span
	primaries []*link
	// digest is the same on all gateways, until a slot moves or a server restarts.
	digest uint64
}

func newLayout(spans []span) *layout {
	l, digest := &layout{spans: spans}, fnv.New64a()
	for _, s := range spans {
		_, _ = fmt.Fprintln(digest, s.last, s.owner.address, s.owner.runID)
		if !slices.Contains(l.primaries, s.owner) {
			l.primaries = append(l.primaries, s.owner)
		}
	}
	l.digest = digest.Sum64()
	return l
}

func (l *layout) ownerOf(key string) *link {
	if len(l.primaries) == 1 {
		return l.primaries[0]
	}
	// rueidis offers its slot function only through a command.
	command := rueidis.Completed{}.SetSlot(key)
	i, _ := slices.BinarySearchFunc(l.spans, int64(command.Slot()), func(s span, slot int64) int { return cmp.Compare(s.last, slot) })
	return l.spans[i].owner
}

// slotRange is one entry of CLUSTER SLOTS. The first node is the primary.
type slotRange struct {
	first, last int64
	nodes       []string
}

// learnLayout takes over one node's view of the cluster.
func (c *contact) learnLayout(ctx context.Context, from *link) (moved bool, err error) {
	entries, err := from.Do(ctx, from.B().ClusterSlots().Build()).ToArray()
	if err != nil {
		return false, err
	}
	ranges := make([]slotRange, len(entries))
	for i, entry := range entries {
		if ranges[i], err = parseSlotRange(entry, from.address); err != nil {
			return false, err
		}
	}
	slices.SortFunc(ranges, func(a, b slotRange) int { return cmp.Compare(a.first, b.first) })

	var spans []span
	var members []string
	var next int64
	for _, r := range ranges {
		if r.first != next {
			return false, errSlotsUnserved
		}
		owner, err := c.linkTo(r.nodes[0])
		if err != nil {
			return false, err
		}
		spans, members, next = append(spans, span{r.last, owner}), append(members, r.nodes...), r.last+1
	}
	if next != slotCount {
		return false, errSlotsUnserved
	}
	c.store.members = members
	learned := newLayout(spans)
	before := c.layout.Swap(learned)
	return before != nil && before.digest != learned.digest, nil
}

func parseSlotRange(entry rueidis.RedisMessage, asked string) (r slotRange, err error) {
	fields, err := entry.ToArray()
	if err != nil || len(fields) < 3 {
		return r, errSlotsReply
	}
	first, firstErr := fields[0].AsInt64()
	last, lastErr := fields[1].AsInt64()
	if firstErr != nil || lastErr != nil {
		return r, errSlotsReply
	}
	r = slotRange{first: first, last: last}
	for _, field := range fields[2:] {
		node, err := field.ToArray()
		if err != nil || len(node) < 2 {
			return r, errSlotsReply
		}
		port, err := node[1].AsInt64()
		if err != nil {
			return r, errSlotsReply
		}
		// A node without a host is on the host that was asked.
		r.nodes = append(r.nodes, net.JoinHostPort(cmp.Or(textOf(node[0]), hostOf(asked)), strconv.FormatInt(port, 10)))
	}
	return r, nil
}

// send runs a command on the primary that has the key. It sends it again only
// after a redirection, which says that the command did not run.
func (c *contact) send(key string, build func(rueidis.Builder) rueidis.Completed) (rueidis.RedisMessage, error) {
	l, asking := c.layout.Load().ownerOf(key), false
	for redirects := 0; ; redirects++ {
		// The end of the contact cuts the connection, and so ends the wait.
		var result rueidis.RedisResult
		if asking {
			result = l.DoMulti(context.Background(), l.B().Asking().Build(), build(l.B()))[1]
		} else {
			result = l.Do(context.Background(), build(l.B()))
		}
		reply, err := result.ToMessage()
		refusal, refused := rueidis.IsRedisErr(err)
		if !refused || redirects == maxRedirects {
			return reply, err
		}
		address, moved := refusal.IsMoved()
		if asking = false; !moved {
			address, asking = refusal.IsAsk()
		}
		if !moved && !asking {
			return reply, err
		}
		if strings.HasPrefix(address, ":") {
			address = net.JoinHostPort(hostOf(l.address), address[1:])
		}
		if l, err = c.linkTo(address); err != nil {
			return rueidis.RedisMessage{}, err
		}
	}
}
