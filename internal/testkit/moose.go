package testkit

import (
	"os"
	"path/filepath"
	"testing"
)

// MooseProject writes a project's files, but for those without text, and returns its folder.
func MooseProject(t testing.TB, toml, dotenv, prod string) string {
	t.Helper()
	folder := t.TempDir()
	for name, text := range map[string]string{"moose.config.toml": toml, ".env": dotenv, ".env.prod": prod} {
		if text == "" {
			continue
		}
		if err := os.WriteFile(filepath.Join(folder, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return folder
}
