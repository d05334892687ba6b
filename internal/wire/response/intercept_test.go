package response_test

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"

	"github.com/authgate/authgate/internal/wire/response"
)

type answering func(http.ResponseWriter) error

func (a answering) ServeHTTP(w http.ResponseWriter, _ *http.Request) error { return a(w) }

func TestTheHookRunsOnceBeforeTheFinalHeader(t *testing.T) {
	for name, row := range map[string]struct {
		next   answering
		status int
	}{
		"nothing":     {func(http.ResponseWriter) error { return nil }, 200},
		"an error":    {func(http.ResponseWriter) error { return errors.New("down") }, 502},
		"a body":      {func(w http.ResponseWriter) error { _, err := w.Write(nil); return err }, 200},
		"a flush":     {func(w http.ResponseWriter) error { return http.NewResponseController(w).Flush() }, 200},
		"a hijack":    {func(w http.ResponseWriter) error { _, _, err := http.NewResponseController(w).Hijack(); return err }, 101},
		"an upgrade":  {func(w http.ResponseWriter) error { w.WriteHeader(101); return nil }, 101},
		"early hints": {func(w http.ResponseWriter) error { w.WriteHeader(103); w.WriteHeader(404); return nil }, 404},
	} {
		var calls []int
		recorder := httptest.NewRecorder()
		_ = response.Before(recorder, nil, row.next, func(status int) bool {
			calls = append(calls, status)
			recorder.Header().Set("Hook", "ran")
			return true
		})
		if !slices.Equal(calls, []int{row.status}) {
			t.Errorf("%s: called with %v", name, calls)
		}
		// A recorder keeps only the first header.
		if recorder.Code != 103 && recorder.Result().Header.Get("Hook") == "" {
			t.Errorf("%s: the hook ran too late", name)
		}
	}
}
