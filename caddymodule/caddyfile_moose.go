package caddymodule

import (
	"fmt"
	"strings"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/keyhash"
)

func parseMoose(l *line, m *config.Moose) error {
	m.Folder = l.arg(0)
	return l.parseBlock(once("admin_key <hash>...", func(l *line) error {
		// Checked this early so that a plain key never reaches the adapted JSON.
		for _, hash := range l.args {
			if _, err := keyhash.Parse(hash); err != nil && !strings.HasPrefix(hash, "{") {
				return l.fail(fmt.Errorf("moose: admin_key: %w", err))
			}
		}
		m.AdminKey = l.args
		return nil
	}))
}
