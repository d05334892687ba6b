package sessions

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/authgate/authgate/config"
)

// A refresh token is the prefix and, in base64url: the session's id, the
// generation, a random part, and a tag over those. The tag tells a spent token
// from a made-up one without a record of each.
const (
	refreshPrefix = "agr_"
	secretSize    = 16
	tagSize       = 12
	refreshSize   = idSize + 4 + secretSize + tagSize

	// raceWindow is how long a second use is taken for a race, not for theft.
	raceWindow = 10 * time.Second
)

type refreshToken []byte

func parseRefreshToken(text string) (refreshToken, bool) {
	encoded, prefixed := strings.CutPrefix(text, refreshPrefix)
	if !prefixed || len(encoded) != encoding.EncodedLen(refreshSize) {
		return nil, false
	}
	raw, err := encoding.DecodeString(encoded)
	return raw, err == nil && len(raw) == refreshSize
}

var refreshTrace = regexp.MustCompile(`(^|[^\w-])` + refreshPrefix + `[\w-]{32}`)

// HasRefreshTrace reports whether text holds a refresh token, even a quoted or cut one.
func HasRefreshTrace(text string) bool { return refreshTrace.MatchString(text) }

func (t refreshToken) session() string    { return hex.EncodeToString(t[:idSize]) }
func (t refreshToken) generation() uint32 { return binary.BigEndian.Uint32(t[idSize:]) }

func (t refreshToken) String() string { return refreshPrefix + encoding.EncodeToString(t) }

// refreshToken is the token of the session's present generation with this random part.
func (r *record) refreshToken(secret []byte) refreshToken {
	raw, _ := hex.DecodeString(r.ID) // Start wrote it
	raw = append(binary.BigEndian.AppendUint32(raw, r.Generation), secret[:secretSize]...)
	return append(raw, tag(r.Key, raw)[:tagSize]...)
}

// newRefreshToken makes the current token.
func (r *record) newRefreshToken(secret []byte) string {
	token := r.refreshToken(secret)
	digest := sha256.Sum256(token)
	r.Refresh = digest[:]
	return token.String()
}

// nextRefreshToken spends a token for the next. With a retry_window, that can be
// made again from the spent token and the record together, and from neither alone.
func (r *record) nextRefreshToken(app *config.App, spent refreshToken, now time.Time) string {
	r.spend(now)
	if r.Salt = nil; app.RetryWindow == 0 {
		return r.newRefreshToken(random(secretSize))
	}
	r.Salt = random(secretSize)
	return r.newRefreshToken(tag(spent, r.Salt))
}

// retried returns the current token, if t was spent for it within the retry_window.
func (r *record) retried(app *config.App, t refreshToken, now time.Time) refreshToken {
	if r.Salt == nil || app.RetryWindow == 0 || now.Sub(r.renewed()) > time.Duration(app.RetryWindow) {
		return nil
	}
	if again := r.refreshToken(tag(t, r.Salt)); r.isCurrent(again) {
		return again
	}
	return nil
}

func (r *record) isCurrent(t refreshToken) bool {
	digest := sha256.Sum256(t)
	return r != nil && hmac.Equal(digest[:], r.Refresh)
}

func (r *record) hasIssued(t refreshToken) bool { return r.isCurrent(t) || r.wasSpent(t) }

func (r *record) wasSpent(t refreshToken) bool {
	body := refreshSize - tagSize
	return r != nil && t.generation() < r.Generation && hmac.Equal(tag(r.Key, t[:body])[:tagSize], t[body:])
}

// spent says that the generations from From on were spent at At, in Unix
// milliseconds, or later. There is at most one for each second.
type spent struct {
	From uint32 `json:"from"`
	At   int64  `json:"at"`
}

func (s spent) isRecent(now time.Time) bool { return now.Sub(time.UnixMilli(s.At)) <= raceWindow }

// spend uses up the current refresh token.
func (r *record) spend(now time.Time) {
	r.Spent = slices.DeleteFunc(r.Spent, func(s spent) bool { return !s.isRecent(now) })
	if last := len(r.Spent) - 1; last >= 0 && r.Spent[last].At/1000 == now.Unix() {
		r.Spent[last].At = now.UnixMilli()
	} else {
		r.Spent = append(r.Spent, spent{r.Generation, now.UnixMilli()})
	}
	r.Generation++
}

func (r *record) spentRecently(t refreshToken, now time.Time) bool {
	return slices.ContainsFunc(r.Spent, func(s spent) bool { return s.From <= t.generation() && s.isRecent(now) })
}
