package routes

import (
	"strings"
	"sync"
	"unsafe"
)

// Scratch holds the paths that are put together for one request. The zero
// value is ready, and its paths last.
type Scratch struct{ bytes []byte }

var scratches = sync.Pool{New: func() any { return new(Scratch) }}

// Borrow returns a Scratch that costs no allocation. Its paths must be out of
// use by the time of Return.
func Borrow() *Scratch { return scratches.Get().(*Scratch) }

// Return ends a Borrow.
func (s *Scratch) Return() {
	if cap(s.bytes) <= 64<<10 {
		s.bytes = s.bytes[:0]
		scratches.Put(s)
	}
}

// Join puts two parts of a path together, without doubling a slash.
func (s *Scratch) Join(first, second string) string {
	if strings.HasSuffix(first, "/") {
		second = strings.TrimPrefix(second, "/")
	}
	if first == "" || second == "" {
		return first + second
	}
	start := len(s.bytes)
	s.bytes = append(append(s.bytes, first...), second...)
	return unsafe.String(&s.bytes[start], len(s.bytes)-start)
}
