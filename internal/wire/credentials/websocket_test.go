package credentials_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit/gatetest"
	"github.com/authgate/authgate/internal/wire/credentials"
)

const protocols = "Sec-WebSocket-Protocol"

// offering is a handshake with one header for each list.
func offering(lists ...string) []string {
	headers := []string{"Upgrade: websocket", "Connection: Upgrade"}
	for _, list := range lists {
		headers = append(headers, protocols+": "+strings.ReplaceAll(list, "KEY", key))
	}
	return headers
}

func TestACredentialAmongTheSubprotocols(t *testing.T) {
	g := gatetest.Start(t, reading(gatetest.Usual(t), bearerOnly, websocket))
	g.Send("GET /", offering("bearer, KEY")...).WantForwarded(protocols, "Authorization").WantHeaders("Cache-Control: private")
	g.Send("GET /", offering("a,Bearer", "KEY ,, b")...).WantForwarded(protocols + ": a, b")
	g.Send("GET /", append(offering("bearer, KEY"), "Sec_WebSocket_Protocol: bearer, x")...).WantForwarded("Sec_WebSocket_Protocol")
	g.Send("GET /", append(offering("bearer, wrong, a"), gatetest.Bearer(key))...).WantForwarded(protocols + ": a")
	g.Send("GET /", offering("bearer, KEY, bearer, KEY")...).Want(gatetest.Ambiguous)
	g.Send("GET /", offering("bearer, a, KEY")...).Want(gatetest.Invalid)
	g.Send("GET /", offering("KEY")...).Want(gatetest.Missing)
	g.Send("GET /", protocols+": bearer, "+key).Want(gatetest.Missing)
	g.Send("POST /", offering("bearer, KEY")...).Want(gatetest.Missing)
	if o := g.Send("GET /", offering("a, bearer")...).Want(gatetest.Missing); !strings.Contains(o.Body.String(), "no credential after") {
		t.Errorf("a marker alone gets %s", o.Body)
	}
	token := g.Token(nil)
	g.Send("GET /", offering("bearer, "+token+", a")...).WantForwarded(protocols+": a", gatetest.Bearer(token))

	without := gatetest.Start(t, gatetest.Usual(t))
	if o := without.Send("GET /", offering("bearer, KEY")...).Want(gatetest.Missing); !strings.Contains(o.Body.String(), "from websocket") {
		t.Errorf("without the line, the refusal is %s", o.Body)
	}
	without.Send("GET /", append(offering("bearer, x"), gatetest.Bearer(key))...).WantForwarded(protocols + ": bearer, x")
}

func TestAHandshakeOverHTTP2(t *testing.T) {
	r := gatetest.Request("GET /", protocols+": bearer, "+key)
	r.Method, r.ProtoMajor, r.Header[":protocol"] = http.MethodConnect, 2, []string{"websocket"}
	gatetest.Start(t, reading(gatetest.Usual(t), websocket)).Do(r).WantForwarded(protocols, "X-Authgate-Source: pipeline")
}

func TestAnInnerGatewayReadsTheSubprotocolThatAnOuterRemoved(t *testing.T) {
	outer, inner := gatetest.Start(t, reading(gatetest.Usual(t), websocket)), gatetest.Start(t, reading(gatetest.Usual(t), websocket))
	outer.Upstream = func(_ http.ResponseWriter, r *http.Request) { inner.Do(r).Want(gatetest.Passed) }
	outer.Send("GET /", offering("bearer, "+outer.Token(nil))...).Want(gatetest.Passed)
}

func TestTheAnswerNamesAnOfferedSubprotocol(t *testing.T) {
	g := gatetest.Start(t, reading(gatetest.Usual(t), bearerOnly, websocket))
	for _, row := range []struct {
		offer, chosen string
		status        int
		want          []string
	}{
		{"bearer, KEY", "", 101, []string{"bearer"}},
		{"Bearer, KEY, a", "", 101, []string{"Bearer"}},
		{"bearer, KEY, a", "a", 101, []string{"a"}},
		{"bearer, KEY", "", 200, nil},
		{"a", "", 101, nil},
	} {
		g.Upstream = func(w http.ResponseWriter, _ *http.Request) {
			if row.chosen != "" {
				w.Header().Set(protocols, row.chosen)
			}
			w.WriteHeader(row.status)
		}
		var got []string
		for name, values := range g.Send("GET /", append(offering(row.offer), gatetest.Bearer(key))...).Want(gatetest.Passed).SentHeader() {
			if strings.EqualFold(name, protocols) {
				got = append(got, values...)
			}
		}
		if !slices.Equal(got, row.want) {
			t.Errorf("%+v: the answer names %q", row, got)
		}
	}
}

func FuzzSubprotocols(f *testing.F) {
	f.Add("bearer, a, b", "")
	f.Add("x,bearer", " a,,BEARER")
	sources := credentials.NewSources([]config.From{websocket})
	f.Fuzz(func(t *testing.T, first, second string) {
		r := gatetest.Request("GET /", offering()...)
		r.Header["Sec-Websocket-Protocol"] = []string{first, second}
		_, _ = sources.Read(r, nil)
		sources.StripPairs(r, nil)
		if found, refused := sources.Read(r, nil); len(found) > 0 || refused != nil || sources.OfferedMarker(r) != "" {
			t.Fatalf("%q is left of %q and %q", r.Header.Values(protocols), first, second)
		}
	})
}
