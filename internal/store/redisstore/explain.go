package redisstore

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"strings"

	"github.com/redis/rueidis"
)

// aclRule is all that the store needs. A server outside a cluster can do
// without the last three, and database 0 without select.
const aclRule = "~authgate:* +get +set +del +scan +pttl +eval +evalsha +info +client|tracking +select +cluster|slots +cluster|shards +asking"

// setupError is a failure that waiting does not cure.
type setupError string

func (e setupError) Error() string { return string(e) }

func needsPerson(err error) bool {
	_, is := errors.AsType[setupError](err)
	return is
}

var (
	errSilent    = fmt.Errorf("no answer within %v", answerWithin)
	errUntracked = errors.New("no notices of changes")
)

// fixes go with the replies that hold one of the signs, in lower case.
var fixes = []struct {
	signs []string
	fix   string
}{
	{[]string{"wrongpass", "invalid password", "without any password"}, "wrong user or password: correct the URL"},
	{[]string{"noauth", "protected mode"}, "the server wants a password: add it to the URL"},
	{[]string{"select is not allowed in cluster mode"}, "a cluster has only database 0: remove the number from the URL"},
	// A cluster of Valkey 9 answers this way too.
	{[]string{"db index is out of range"}, "the database is out of range: remove the number from the URL, or, outside a cluster, lower it or raise databases in Redis"},
	{[]string{"noperm", "acl failure", "user executing the script"}, "{reply}; the Redis user needs: " + aclRule},
	{[]string{"unknown command", "unknown redis command", "unknown subcommand", "command is not allowed"}, "{reply}; the gateway needs that command: remove its rename-command, or have the provider allow it"},
}

// explain adds the fix to an error of rueidis, and takes the password out.
func (a account) explain(err error) error {
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
		return fmt.Errorf("%w: %w", err, setupError("check the URL's host and ca_file"))
	} else if errors.Is(err, context.DeadlineExceeded) {
		return errSilent
	}
	if _, replied := rueidis.IsRedisErr(err); !replied && !errors.Is(err, rueidis.ErrNoCache) {
		return err
	}
	// A server that does not know a command repeats its arguments.
	reply, _, _ := strings.Cut(err.Error(), ", with args")
	reply, _, _ = strings.Cut(reply, "\n")
	text := reply
	if a.password != "" {
		text = strings.ReplaceAll(reply, a.password, "xxxxx")
	}
	// Without HELLO, which carries the password, Valkey answers NOAUTH.
	if errors.Is(err, rueidis.ErrNoCache) || strings.HasPrefix(reply, "NOPROTO") || strings.HasPrefix(reply, "NOAUTH") && a.password != "" {
		return fmt.Errorf("%w without RESP3 and CLIENT TRACKING: %s", errUntracked, text)
	}
	for _, known := range fixes {
		for _, sign := range known.signs {
			if strings.Contains(strings.ToLower(reply), sign) {
				return setupError(strings.Replace(known.fix, "{reply}", text, 1))
			}
		}
	}
	return errors.New(text)
}

// tlsHint is for a server that takes a connection and then is silent or hangs
// up. It may be stuck, but a disagreement about TLS looks the same.
func (t *target) tlsHint() string {
	switch {
	case t.tls == nil:
		return "if the server uses TLS, write rediss://"
	case t.certFile == "":
		return "if the server has no TLS, write redis://, and if it wants a client certificate, add cert_file and key_file"
	}
	return "check that the server uses TLS and trusts cert_file"
}
