package redisstore

import (
	"maps"
	"slices"
	"strings"
	"time"
)

const (
	// pollEvery leaves half of the promised second for reading what has changed.
	pollEvery = 500 * time.Millisecond
	// followedPrefix begins the keys of the few large records that a node reads
	// at once when told of a change. All others are read when they are next used.
	followedPrefix = "revoked/"
	// digestScript needs no mark from the writer, and no right but GET.
	digestScript = `return redis.sha1hex(redis.call('GET', KEYS[1]) or '')`
)

// poll stands in for Redis's notices. Each record that was read is announced
// once, so an idle one costs nothing; a followed one whenever its digest changes.
func (c *contact) poll() {
	digests := map[string]string{}
	for tick := time.Tick(pollEvery); ; {
		select {
		case <-c.alive.Done():
			return
		case <-tick:
		}
		for read := range c.reads.Range {
			c.reads.Delete(read)
			if key := read.(string); !strings.HasPrefix(key, followedPrefix) {
				c.store.changed(key)
			} else if _, followed := digests[key]; !followed {
				digests[key] = ""
			}
		}
		keys := slices.Collect(maps.Keys(digests))
		for i, reply := range c.evalEach(digestScript, keys) {
			digest, err := reply.ToString()
			if err != nil || digest != digests[keys[i]] {
				c.store.changed(keys[i])
			}
			digests[keys[i]] = digest
		}
	}
}
