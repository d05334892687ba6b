package test

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/coder/websocket"

	"github.com/authgate/authgate/test/harness"
)

// guestBook is the old application's page. It signs the book over a socket and by
// a form, and tells the test's page what the book then holds.
const guestBook = `<!doctype html><script type="module">
await new Promise((resolve) => { new WebSocket('wss://' + location.host + '/sign?text=socket').onclose = resolve; });
const book = await fetch(location.origin + '/sign', { method: 'POST', body: new URLSearchParams({ text: location.hash }) });
opener.postMessage(await book.text(), '*');
</script>`

// visitFromElsewhere runs on another origin. A headless browser shows no prompt:
// it answers the challenge from the URL, and remembers that as if it were typed.
const visitFromElsewhere = `
const visit = (url) => new Promise((resolve) => { onmessage = (event) => resolve(event.data); open(url); });
await visit('https://mallory:' + input.key + '@' + input.address + '/#typed');

document.body.innerHTML = '<form method="post" target="_blank"><input name="text" value="forged"></form>';
document.forms[0].action = 'https://' + input.address + '/sign';
document.forms[0].submit();
while (await (await fetch('/refusals')).text() === '0') await new Promise((resolve) => setTimeout(resolve, 20));

await new Promise((resolve) => { new WebSocket('wss://' + input.address + '/sign?text=forged').onclose = resolve; });

return visit('https://' + input.address + '/#remembered');`

func beforeOldApplication(t *testing.T, d *frontDoor) {
	p := harness.NewPage(t)
	p.Trust(d.Server)
	var mu sync.Mutex
	var book []string
	d.Upstream.Handle("/", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, guestBook) })
	d.Upstream.Handle("/sign", func(w http.ResponseWriter, r *http.Request) {
		harness.WantHeader(t, r.Header, "Authorization")
		harness.WantHeader(t, r.Header, "X-Authgate-User")
		mu.Lock()
		defer mu.Unlock()
		book = append(book, r.FormValue("text")+" by "+r.Header.Get("X-Authgate-Source"))
		_, _ = io.WriteString(w, strings.Join(book, ", "))
	})
	// Only a request that brought the password is forbidden; one without gets 401.
	p.Mux.HandleFunc("/refusals", func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprint(w, strings.Count(d.Logs.String(), `"code":"forbidden"`))
	})
	d.Start(d.caddyfile(t, "localhost:4000", d.Upstream.Address))

	var got string
	p.Run(t, visitFromElsewhere, harness.Fields{"address": d.Address, "key": d.operator}, &got)
	if want := "socket by operator, #typed by operator, socket by operator, #remembered by operator"; got != want {
		t.Errorf("the book holds %q, want %q", got, want)
	}
}

// talkOverSockets follows the page's line, which has made socket.
const talkOverSockets = `
const talk = (socket) => new Promise((resolve) => {
	socket.onopen = () => socket.send('hello');
	socket.onmessage = (event) => resolve(socket.protocol + ': ' + event.data);
	socket.onclose = () => resolve('closed');
});
return [
	await talk(socket),
	await talk(new WebSocket(socket.url, ['bearer', key])),
	await talk(new WebSocket(socket.url, ['bearer', input.unknown, 'graphql-transport-ws'])),
];`

func beforeWebSocketService(t *testing.T, d *frontDoor) {
	p := harness.NewPage(t)
	p.Trust(d.Server)
	d.Upstream.Handle("/live", func(w http.ResponseWriter, r *http.Request) {
		conn, err := websocket.Accept(w, r, &websocket.AcceptOptions{Subprotocols: []string{"graphql-transport-ws"}, OriginPatterns: []string{p.Origin}})
		if err != nil {
			return // the page reports a closed socket
		}
		defer func() { _ = conn.CloseNow() }()
		if kind, text, err := conn.Read(r.Context()); err == nil {
			_ = conn.Write(r.Context(), kind, fmt.Appendf(text, " from %s, who offers %q", r.Header.Get("X-Authgate-Source"), r.Header.Values("Sec-WebSocket-Protocol")))
			_, _, _ = conn.Read(r.Context()) // stay until the browser leaves
		}
	})
	d.Start(d.caddyfile(t, "localhost:4000", d.Upstream.Address))

	var got []string
	p.Run(t, "const { key } = input;\n"+d.printed(t, d.heading, "js")+talkOverSockets, harness.Fields{"key": d.dashboard, "unknown": d.unknown}, &got)
	want := []string{
		`graphql-transport-ws: hello from dashboard, who offers ["graphql-transport-ws"]`,
		`bearer: hello from dashboard, who offers []`,
		"closed",
	}
	if !slices.Equal(got, want) {
		t.Errorf("the sockets gave %q, want %q", got, want)
	}
	d.Logs.Await(t, `"refused"`, "invalid_credential")
}
