// Package loaderr owns the place of a mistake in a gateway's settings, so that
// the Caddyfile adapter can name its line.
package loaderr

import (
	"fmt"
	"strconv"
)

// Place is a block or an option.
type Place struct {
	// Path is made of option names, and positions where an option repeats:
	// "/route/2/allow".
	Path string
	// label is the same for people: "route /admin/*: allow: ".
	label string
}

// Option returns the place of an option in this block.
func (p Place) Option(name string) Place {
	return Place{p.Path + "/" + name, p.label + name + ": "}
}

// Item returns the place of one use of a repeatable option. Its title must be
// safe to print.
func (p Place) Item(option string, position int, title string) Place {
	if title == "" {
		title = "#" + strconv.Itoa(position+1)
	}
	return Place{p.Path + "/" + option + "/" + strconv.Itoa(position), p.label + option + " " + title + ": "}
}

// Errorf returns a mistake at this place.
func (p Place) Errorf(format string, args ...any) error {
	return p.Wrap(fmt.Errorf(format, args...))
}

// Wrap puts err, which may be nil, at this place.
func (p Place) Wrap(err error) error {
	if err == nil {
		return nil
	}
	return &Error{p, err}
}

// Error is a mistake with its place.
type Error struct {
	Place
	cause error
}

func (e *Error) Error() string { return e.label + e.cause.Error() }
func (e *Error) Unwrap() error { return e.cause }
