package redisstore

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync/atomic"

	"github.com/redis/rueidis"
)

const (
	bufferSize   = 32 << 10
	maxRedirects = 5
)

// server is a client, and the address at which it began.
type server struct {
	rueidis.Client
	address string
}

// dial makes a client that reconnects by itself until ctx ends. That cuts its
// sockets: rueidis alone would go on waiting for a silent server.
func (t *target) dial(ctx context.Context, address string, as account, options rueidis.ClientOption) (server, error) {
	var accepted atomic.Bool
	options.DialCtxFn = func(_ context.Context, to string, dialer *net.Dialer, _ *tls.Config) (net.Conn, error) {
		bounded, cancel := context.WithTimeout(ctx, answerWithin)
		defer cancel()
		socket, err := dialer.DialContext(bounded, "tcp", to)
		if err != nil {
			return nil, err
		}
		accepted.Store(true)
		context.AfterFunc(ctx, func() { _ = socket.Close() })
		if t.tls == nil {
			return socket, nil
		}
		encrypted := tls.Client(socket, t.tlsFor(to))
		return encrypted, encrypted.HandshakeContext(bounded)
	}
	options.InitAddress, options.TLSConfig = []string{address}, t.tls
	options.Username, options.Password = as.user, as.password
	options.PipelineMultiplex, options.BlockingPipeline = -1, -1 // one connection to each server
	options.DisableRetry, options.AlwaysPipelining = true, true
	options.ClusterOption.MaxMovedRedirections = maxRedirects
	options.ClientSetInfo = rueidis.DisableClientSetInfo
	options.Dialer = net.Dialer{Timeout: answerWithin, KeepAlive: -1} // the heartbeat replaces rueidis's pings
	options.ReadBufferEachConn, options.WriteBufferEachConn = bufferSize, bufferSize

	client, err := rueidis.NewClient(options)
	if err != nil {
		_, replied := rueidis.IsRedisErr(err)
		if err = as.explain(err); accepted.Load() && !replied && !errors.Is(err, errUntracked) && !needsPerson(err) {
			err = fmt.Errorf("%w; %s", err, t.tlsHint())
		}
		return server{}, fmt.Errorf("%s: %w", address, err)
	}
	context.AfterFunc(ctx, client.Close)
	return server{client, address}, nil
}

// describe asks what the server is. Unlike ROLE, HELLO needs no permission.
func (s server) describe(ctx context.Context, protocol int64) (mode, role string, err error) {
	hello, err := s.Do(ctx, s.B().Hello().Protover(protocol).Build()).AsMap()
	if _, refused := rueidis.IsRedisErr(err); !refused {
		return textOf(hello["mode"]), textOf(hello["role"]), err
	}
	info, err := infoOf(s.Do(ctx, s.B().Info().Build()))
	return cmp.Or(info["redis_mode"], info["server_mode"]), info["role"], err
}

// infoOf returns the fields of INFO, which hosted servers allow where they forbid CONFIG.
func infoOf(reply rueidis.RedisResult) (map[string]string, error) {
	text, err := reply.ToString()
	fields := map[string]string{}
	for line := range strings.Lines(text) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ":")
		fields[name] = value
	}
	return fields, err
}

// textOf returns "" for anything but a string.
func textOf(message rueidis.RedisMessage) string {
	text, _ := message.ToString()
	return text
}
