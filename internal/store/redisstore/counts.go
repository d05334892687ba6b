package redisstore

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/redis/rueidis"

	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/store/counts"
)

// countScript is the arithmetic of package counts. It takes the time in milliseconds
// and the cost, and for each key the size, the period and what is owed. The time is the
// node's, since TIME would need a further permission. A damaged count starts afresh.
var countScript = rueidis.NewLuaScript(`
local now, cost, fits, used, at = tonumber(ARGV[1]), tonumber(ARGV[2]), true, {}, {}
for i, key in ipairs(KEYS) do
  local size, period, owed = tonumber(ARGV[3*i]), tonumber(ARGV[3*i+1]), tonumber(ARGV[3*i+2])
  local held = redis.pcall('GET', key)
  if type(held) == 'table' and not held.err:find('WRONGTYPE') then return held end
  local level, since = string.match(type(held) == 'string' and held or '', '^(%d+%.%d+) (%d+)$')
  since = tonumber(since) or now
  at[i] = math.max(now, since)
  used[i] = math.min(size, owed + math.max(0, (tonumber(level) or 0) - (at[i] - since) * size / period))
  fits = fits and used[i] + cost <= size + 1e-6
end
local reply = {fits and '1' or '0'}
for i, key in ipairs(KEYS) do
  if fits then used[i] = math.max(0, used[i] + cost) end
  reply[i+1] = string.format('%.9f', used[i])
  if fits or ARGV[3*i+2] ~= '0' then
    redis.call('SET', key, string.format('%s %.0f', reply[i+1], at[i]), 'PX', string.format('%.0f', used[i] / ARGV[3*i] * ARGV[3*i+1] + 1000))
  end
end
return reply`)

var errCountReply = errors.New("the reply to a count is malformed")

// Count implements [counts.Counter], in one round trip.
func (s *Store) Count(ctx context.Context, allowances []counts.Allowance, cost int, now time.Time) (bool, error) {
	keys := make([]string, 0, len(allowances))
	args := append(make([]string, 0, 2+3*len(allowances)), strconv.FormatInt(now.UnixMilli(), 10), strconv.Itoa(cost))
	for _, a := range allowances {
		keys = append(keys, s.countPrefix+a.Key)
		args = append(args, strconv.Itoa(a.Size), strconv.FormatFloat(a.Period.Seconds()*1000, 'f', -1, 64), strconv.FormatFloat(a.Owed, 'f', -1, 64))
	}
	ctx, cancel := store.Bounded(ctx)
	defer cancel()
	reply, err := run(ctx, s, func(c *contact) ([]string, error) {
		return countScript.Exec(c.alive, c.Client, keys, args).AsStrSlice()
	})
	if err != nil {
		return false, err
	}
	if len(reply) != 1+len(allowances) {
		return false, errCountReply
	}
	for i := range allowances {
		if allowances[i].Used, err = strconv.ParseFloat(reply[1+i], 64); err != nil {
			return false, errCountReply
		}
	}
	return reply[0] == "1", nil
}
