package test

import (
	"os"
	"path/filepath"
	"testing"
)

// newExample prepares a server in a copy of examples/<name>. Its Caddyfile takes
// ports from variables such as {$PORT:8080}; add others to env, then call run.
func newExample(t *testing.T, name string) *server {
	t.Helper()
	s := newServer(t)
	must(t, os.CopyFS(s.dir, os.DirFS(filepath.Join("..", "examples", name))))
	return s
}

// startExample runs an example as it is.
func startExample(t *testing.T, name string) *server {
	t.Helper()
	s := newExample(t, name)
	must(t, s.run())
	return s
}
