package refusal

import (
	"net/http/httptest"
	"strings"
	"testing"
)

func TestOnlyAGRPCCallIsRefusedWithStatus200(t *testing.T) {
	for _, row := range []struct {
		method, contentType string
		major, want         int
	}{
		{"POST", "application/grpc", 2, 200},
		{"POST", "application/grpc+proto", 3, 200},
		{"POST", "application/grpc-web", 2, 401},
		{"POST", "application/json", 2, 401},
		{"POST", "application/grpc", 1, 401},
		{"GET", "application/grpc", 2, 401},
	} {
		w, r := httptest.NewRecorder(), httptest.NewRequestWithContext(t.Context(), row.method, "/", nil)
		r.ProtoMajor = row.major
		r.Header.Set("Content-Type", row.contentType)
		Invalid.Saying("100% wrong.").Answer(w, r)
		message := w.Header().Get("Grpc-Message")
		asGRPC := w.Header().Get("Grpc-Status") == "16" && w.Body.Len() == 0 && strings.Contains(message, "invalid_credential") && strings.Contains(message, "100%25")
		if w.Code != row.want || asGRPC != (row.want == 200) {
			t.Errorf("%+v: got %d, %v, %q", row, w.Code, w.Header(), w.Body)
		}
	}
}

func TestAProxyThatAsksForAVerdictGetsTheRealStatus(t *testing.T) {
	w, r := httptest.NewRecorder(), httptest.NewRequestWithContext(t.Context(), "POST", "/", nil)
	r.ProtoMajor = 2
	r.Header.Set("Content-Type", "application/grpc")
	r.Header.Set("X-Forwarded-Uri", "/secret")
	if Missing.Answer(w, r); w.Code != 401 {
		t.Errorf("got %d, want 401", w.Code)
	}
}
