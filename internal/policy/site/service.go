package site

import (
	"net"
	"path/filepath"
	"slices"
	"strings"
)

// Services gives each thing that a Proxy or Files serves one name, however the
// config spells it. root is the folder in force.
func (s *Step) Services(root string) (names []string) {
	if s.Kind == Files {
		return []string{Folder(root)}
	}
	for _, address := range s.Upstreams {
		address = strings.TrimPrefix(address, "tcp/")
		if host, port, err := net.SplitHostPort(address); err == nil {
			if host = strings.ToLower(host); slices.Contains([]string{"", "127.0.0.1", "::1", "0.0.0.0"}, host) {
				host = "localhost"
			}
			address = net.JoinHostPort(host, port)
		}
		if s.FastCGI {
			address += " " + Folder(root) // one PHP serves many applications
		}
		names = append(names, address)
	}
	return names
}

// mayBeSame reports whether two lists of services could have one in common.
func mayBeSame(some, others []string) bool {
	unknown := func(name string) bool { return strings.Contains(name, "{") || strings.HasPrefix(name, Dynamic) }
	return slices.ContainsFunc(others, unknown) ||
		slices.ContainsFunc(some, func(name string) bool { return unknown(name) || slices.Contains(others, name) })
}

// Dynamic starts the name of upstreams that are looked up.
const Dynamic = "dynamic"

// Folder gives each root one spelling.
func Folder(root string) string {
	if absolute, err := filepath.Abs(root); err == nil {
		return absolute
	}
	return root
}
