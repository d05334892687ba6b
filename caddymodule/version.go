package caddymodule

import (
	"runtime/debug"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2"
)

const modulePath = "github.com/authgate/authgate"

// version is in the source because Go records none for a module that xcaddy
// takes from a folder. release/build reads it from this line.
const version = "0.2.0"

// commit is set with the linker's -X by builds in which Go does not record it.
var commit string

func init() {
	build, _ := debug.ReadBuildInfo()
	// Caddy puts this before its own version, and keeps it out of HTTP headers.
	caddy.CustomVersion = strings.TrimSpace(caddy.CustomVersion + " " + versionLabel(commit, build))
}

func versionLabel(commit string, build *debug.BuildInfo) string {
	if commit == "" {
		commit = recordedCommit(build)
	}
	if commit == "" {
		return "authgate/" + version
	}
	return "authgate/" + version + "+" + commit
}

func recordedCommit(build *debug.BuildInfo) string {
	// The commit of another main module says nothing about this one.
	if build == nil || build.Main.Path != modulePath {
		return ""
	}
	i := slices.IndexFunc(build.Settings, func(s debug.BuildSetting) bool { return s.Key == "vcs.revision" })
	if i < 0 {
		return ""
	}
	revision := build.Settings[i].Value
	revision = revision[:min(len(revision), 12)]
	if slices.Contains(build.Settings, debug.BuildSetting{Key: "vcs.modified", Value: "true"}) {
		return revision + ".dirty"
	}
	return revision
}
