package caddymodule

import (
	"runtime/debug"
	"strings"
	"testing"

	"github.com/caddyserver/caddy/v2"
)

func TestCaddysVersionNamesAuthgate(t *testing.T) {
	if _, full := caddy.Version(); !strings.HasPrefix(full, "authgate/"+version) {
		t.Errorf("the version is %q", full)
	}
}

func TestVersionLabelNamesOnlyAuthgatesCommit(t *testing.T) {
	built := func(path, modified string) *debug.BuildInfo {
		return &debug.BuildInfo{Main: debug.Module{Path: path}, Settings: []debug.BuildSetting{
			{Key: "vcs.revision", Value: "0123456789abcdef0123456789abcdef01234567"},
			{Key: "vcs.modified", Value: modified},
		}}
	}
	for _, c := range []struct {
		name, commit string
		build        *debug.BuildInfo
		suffix       string
	}{
		{"no build information", "", nil, ""},
		{"outside git", "", &debug.BuildInfo{Main: debug.Module{Path: modulePath}}, ""},
		{"clean checkout", "", built(modulePath, "false"), "+0123456789ab"},
		{"changed checkout", "", built(modulePath, "true"), "+0123456789ab.dirty"},
		{"another main module", "", built("caddy", "false"), ""},
		{"set by the linker", "fedcba", built("caddy", "false"), "+fedcba"},
	} {
		if got, want := versionLabel(c.commit, c.build), "authgate/"+version+c.suffix; got != want {
			t.Errorf("%s: got %q, want %q", c.name, got, want)
		}
	}
}
