package demo

import (
	"strings"
	"testing"
)

func TestListensOnLoopbackOnly(t *testing.T) {
	for _, listen := range []string{"127.0.0.1:0", "localhost:0", ":0"} {
		if got, err := freeLoopback(listen); err != nil || !got.Addr().IsLoopback() || got.Port() == 0 {
			t.Errorf("%s: got %v, %v", listen, got, err)
		}
	}
	for _, listen := range []string{"0.0.0.0:0", "[::]:0", "127.0.0.1", "8080", ""} {
		if _, err := freeLoopback(listen); err == nil || !strings.Contains(err.Error(), "loopback") {
			t.Errorf("%s: got %v", listen, err)
		}
	}
}
