package adminclient

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/api/admin"
)

func TestClientGivesUpOnASilentServer(t *testing.T) {
	for name, start := range map[string]string{"before the answer": "", "within it": `{"sessions":`} {
		t.Run(name, func(t *testing.T) {
			server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				w.Header().Set(admin.MarkHeader, "1")
				w.Header().Set("Content-Type", "application/json")
				if start != "" {
					_, _ = io.WriteString(w, start)
					_ = http.NewResponseController(w).Flush()
				}
				select {
				case <-r.Context().Done():
				case <-time.After(30 * time.Second):
					t.Error("the client still waits")
				}
			}))
			defer server.Close()
			_, err := New("tcp", server.Listener.Addr().String(), 200*time.Millisecond).Get(admin.SessionsPath)
			if err == nil || !strings.Contains(err.Error(), "did not finish its answer") {
				t.Errorf("got %v", err)
			}
		})
	}
}
