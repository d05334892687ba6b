package redisstore

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync/atomic"

	"github.com/redis/rueidis"
)

const bufferSize = 32 << 10

// link is one connection to one server. It never reconnects, so an answer on
// it proves that no notice of a change was lost since it was made.
type link struct {
	rueidis.Client
	address string
	// alive ends with the connection, and ending it cuts the connection.
	alive context.Context
	cut   context.CancelFunc
	// runID tells one run of the server from the next, where INFO is allowed.
	runID string
	// accepted is set once the server has taken the connection.
	accepted atomic.Bool
}

// dial makes a link that lasts no longer than ctx.
func (t *target) dial(ctx context.Context, address string, as account, options rueidis.ClientOption) (*link, error) {
	l := &link{address: address}
	l.alive, l.cut = context.WithCancel(ctx)

	var dialed atomic.Bool
	options.DialCtxFn = func(context.Context, string, *net.Dialer, *tls.Config) (net.Conn, error) {
		if dialed.Swap(true) {
			return nil, net.ErrClosed
		}
		return l.connect(t)
	}
	if notify := options.OnInvalidations; notify != nil {
		options.OnInvalidations = func(keys []rueidis.RedisMessage) {
			// rueidis reports the end of a connection as it does a flush.
			if l.alive.Err() == nil {
				notify(keys)
			}
		}
	}
	options.InitAddress = []string{address}
	options.Username, options.Password = as.user, as.password
	options.ForceSingleClient, options.PipelineMultiplex = true, -1
	options.DisableRetry, options.AlwaysPipelining = true, true
	options.ClientSetInfo = rueidis.DisableClientSetInfo
	options.Dialer = net.Dialer{Timeout: answerWithin, KeepAlive: -1} // the heartbeat replaces rueidis's pings
	options.ReadBufferEachConn, options.WriteBufferEachConn = bufferSize, bufferSize

	var err error
	if l.Client, err = rueidis.NewClient(options); err != nil {
		l.close()
		err = explainHandshake(err, as)
		if _, explained := errors.AsType[setupError](err); !explained && l.accepted.Load() {
			err = fmt.Errorf("%w; %s", err, t.tlsHint())
		}
		return nil, fmt.Errorf("%s: %w", address, err)
	}
	return l, nil
}

func (l *link) connect(t *target) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(l.alive, answerWithin)
	defer cancel()
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", l.address)
	if err != nil {
		return nil, err
	}
	l.accepted.Store(true)
	context.AfterFunc(l.alive, func() { _ = socket.Close() })
	watched := watchedConn{socket, l.cut}
	if t.tls == nil {
		return watched, nil
	}
	encrypted := tls.Client(watched, t.tlsFor(l.address))
	return encrypted, encrypted.HandshakeContext(ctx)
}

func (l *link) close() {
	l.cut()
	if l.Client != nil {
		l.Close()
	}
}

// hello asks what the server is. Unlike ROLE, it needs no permission.
func (l *link) hello(ctx context.Context) (mode, role string, err error) {
	fields, err := l.Do(ctx, l.B().Hello().Protover(3).Build()).AsMap()
	if err != nil {
		return "", "", fmt.Errorf("%s: %w", l.address, err)
	}
	return textOf(fields["mode"]), textOf(fields["role"]), nil
}

// info returns the fields of INFO, which hosted servers allow where they forbid CONFIG.
func (l *link) info(ctx context.Context) (map[string]string, error) {
	text, err := l.Do(ctx, l.B().Info().Build()).ToString()
	fields := map[string]string{}
	for line := range strings.Lines(text) {
		if name, value, ok := strings.Cut(strings.TrimSpace(line), ":"); ok {
			fields[name] = value
		}
	}
	return fields, err
}

// textOf returns "" for anything but a string.
func textOf(message rueidis.RedisMessage) string {
	if !message.IsString() {
		return ""
	}
	text, _ := message.ToString()
	return text
}

type watchedConn struct {
	net.Conn
	closed func()
}

func (c watchedConn) Close() error {
	c.closed()
	return c.Conn.Close()
}

// setupError is a failure that waiting does not cure.
type setupError string

func (e setupError) Error() string { return string(e) }

func explainHandshake(err error, as account) error {
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
		return setupError(err.Error() + ": check the URL's host and ca_file")
	}
	_, replied := errors.AsType[*rueidis.RedisError](err)
	untracked := errors.Is(err, rueidis.ErrNoCache)
	if !replied && !untracked {
		return err
	}
	// A server that does not know a command repeats its arguments.
	text, _, _ := strings.Cut(err.Error(), ", with args")
	text, _, _ = strings.Cut(text, "\n")
	switch {
	case strings.HasPrefix(text, "WRONGPASS"):
		return setupError("wrong user or password: correct the URL")
	case strings.HasPrefix(text, "NOAUTH"):
		return setupError("the server wants a password: add it to the URL")
	case strings.Contains(text, "SELECT is not allowed in cluster mode"):
		return setupError("a cluster has only database 0: remove the number from the URL")
	case strings.Contains(text, "DB index is out of range"):
		// A cluster of Valkey 9 answers this way too.
		return setupError("the database is out of range: remove the number from the URL, or, outside a cluster, lower it or raise databases in Redis")
	case as.password != "":
		text = strings.ReplaceAll(text, as.password, "xxxxx")
	}
	switch {
	case strings.HasPrefix(text, "NOPERM"):
		return missingPermission(text)
	case untracked:
		return setupError("the server refuses CLIENT TRACKING: use Redis 6 or later, or Valkey, without a proxy; for a sentinel add master_set to the URL")
	}
	return setupError(text)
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

// aclRule is all that the store needs. A server outside a cluster can do
// without the last two, and database 0 without select.
const aclRule = "~authgate:* +get +set +del +scan +eval +evalsha +info +client|tracking +select +cluster|slots +asking"

func missingPermission(reply string) setupError {
	return setupError(reply + "; the Redis user needs: " + aclRule)
}

// explain adds the fix to a reply that says that a permission is missing.
func explain(err error) error {
	if reply, ok := errors.AsType[*rueidis.RedisError](err); ok {
		// The last two are how scripts report it.
		for _, sign := range []string{"NOPERM", "ACL failure", "user executing the script"} {
			if strings.Contains(reply.Error(), sign) {
				return missingPermission(reply.Error())
			}
		}
	}
	return err
}
