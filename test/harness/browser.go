package harness

import (
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"slices"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
)

const pageHTML = `<!doctype html><meta charset="utf-8"><script type="module">
const report = (outcome) => fetch('/outcome', { method: 'POST', body: JSON.stringify(outcome) });
import('/script.js').then((script) => script.default()).then(
	(result) => report({ result }),
	(error) => report({ error: String(error.stack ?? error) }));
</script>`

// Page is a web page on a loopback origin of its own. It posts its outcome to
// its server, so no driver is needed.
type Page struct {
	Origin string
	// Mux serves the origin. A test may add files for its script to import.
	Mux      *http.ServeMux
	chromium string
	// network is the flags that say how Chromium reaches a server.
	network []string
}

// NewPage starts a page's origin. It needs Chromium.
func NewPage(t *testing.T) *Page {
	t.Helper()
	p := &Page{Mux: http.NewServeMux(), chromium: testkit.Program(t, cmp.Or(os.Getenv("CHROMIUM"), "chromium"))}
	p.network = []string{"--disable-quic"}
	host := httptest.NewServer(p.Mux)
	t.Cleanup(host.Close)
	p.Origin = host.URL
	return p
}

// UseQUIC has the page reach a server over HTTP/3 alone, and trust its key.
func (p *Page) UseQUIC(s *Server) {
	p.network = []string{"--enable-quic", "--origin-to-force-quic-on=" + s.Address}
	p.Trust(s)
}

// Trust has the page accept a server's key.
func (p *Page) Trust(s *Server) {
	key := sha256.Sum256(s.Certificate.Pair.Leaf.RawSubjectPublicKeyInfo)
	p.network = append(p.network, "--ignore-certificate-errors-spki-list="+base64.StdEncoding.EncodeToString(key[:]))
}

// serve adds a file to the page's origin.
func (p *Page) serve(path, contentType, content string) {
	p.Mux.HandleFunc(path, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", contentType)
		_, _ = io.WriteString(w, content) // fails only when the browser has left
	})
}

// Run opens the page, once, in headless Chromium. The script is the body of an
// async function that can use input; what it returns is decoded into result.
func (p *Page) Run(t *testing.T, script string, input, result any) {
	t.Helper()
	encoded, err := json.Marshal(input)
	Must(t, err)
	p.serve("/{$}", "text/html", pageHTML)
	p.serve("/script.js", "text/javascript", fmt.Sprintf("const input = %s;\nexport default async () => {\n%s\n};", encoded, script))
	posted := make(chan []byte, 1)
	p.Mux.HandleFunc("POST /outcome", func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body) // a cut body fails to decode
		posted <- body
	})

	_, exited := Background(t, p.browser(t))
	select {
	case body := <-posted:
		outcome := struct {
			Result any
			Error  string
		}{Result: result}
		Must(t, json.Unmarshal(body, &outcome))
		if outcome.Error != "" {
			t.Fatalf("the page failed: %s", outcome.Error)
		}
	case <-exited:
		t.Fatal("Chromium ended")
	case <-time.After(Patience):
		t.Fatal("gave up waiting for the page")
	}
}

func (p *Page) browser(t *testing.T) *exec.Cmd {
	// Not t.TempDir: Chromium puts a socket here, whose path must be short.
	home, err := os.MkdirTemp("", "chromium")
	Must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(home) }) // a dying child may still write to it
	args := []string{
		"--headless", "--disable-gpu", "--disable-dev-shm-usage", "--no-first-run",
		"--disable-background-networking", "--disable-component-update", "--disable-sync",
		"--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
		"--disable-popup-blocking", "--enable-logging=stderr", "--user-data-dir=" + home,
	}
	if os.Geteuid() == 0 {
		args = append(args, "--no-sandbox") // it does not start as root otherwise
	}
	cmd := exec.Command(p.chromium, slices.Concat(args, p.network, []string{p.Origin})...)
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + home, "TMPDIR=" + home}
	return cmd
}
