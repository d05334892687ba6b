package jsonset

import (
	"bytes"
	"slices"
	"unicode/utf8"
)

// Set returns body with each field set to its JSON in values, or removed where
// that is empty. It asks reserve before the result grows to a size. An error is
// a [Fault], or reserve's.
func (f *Fields) Set(body []byte, values []string, reserve func(size int) error) ([]byte, error) {
	w := writer{scanner: scanner{text: bytes.TrimPrefix(body, []byte("\ufeff"))}, values: values, reserve: reserve}
	// A reader that skips broken bytes would find other names.
	if !utf8.Valid(w.text) {
		for c, size := utf8.DecodeRune(w.text); c != utf8.RuneError || size > 1; c, size = utf8.DecodeRune(w.text[w.at:]) {
			w.at += size
		}
		w.fail("is not UTF-8")
		return nil, w.err
	}
	if !w.grow(len(body)+len(body)/4+256) || !w.lines(&f.root) {
		return nil, w.err
	}
	return w.out, nil
}

type writer struct {
	scanner
	values  []string
	out     []byte
	reserve func(int) error
	// reserved is how long out may be.
	reserved int
}

func (w *writer) grow(size int) bool {
	if w.err = w.reserve(size); w.err != nil {
		return false
	}
	w.out, w.reserved = slices.Grow(w.out, size-len(w.out)), size
	return true
}

func (w *writer) lines(root *field) bool {
	for first := true; ; first = false {
		start := w.at
		c := w.next()
		gap := w.text[start:w.at]
		w.out = append(w.out, gap...)
		switch {
		case w.at == len(w.text):
			return !first || w.fail("has no JSON")
		case !first && bytes.IndexByte(gap, '\n') < 0:
			return w.fail("goes on after its JSON has ended")
		case c == '[' && !w.array(root), c != '[' && !w.event(root):
			return false
		}
	}
}

func (w *writer) array(root *field) bool {
	w.out = append(w.out, '[')
	ok := true
	for more := w.open(']'); more; more, ok = w.onward(']') {
		if w.separate(); !w.event(root) {
			return false
		}
	}
	w.out = append(w.out, ']')
	return ok
}

func (w *writer) event(root *field) bool {
	if w.next() != '{' {
		return w.value(0) && w.fail("has a value that is not an object")
	}
	return w.object(root)
}

func (w *writer) separate() {
	if last := w.out[len(w.out)-1]; last != '{' && last != '[' {
		w.out = append(w.out, ',')
	}
}

// object copies the object that some reader would take for a field.
func (w *writer) object(of *field) bool {
	w.out = append(w.out, '{')
	var room [4]*field
	seen, ok := room[:0], true
	for more := w.open('}'); more; more, ok = w.onward('}') {
		exact, sound := w.member(of)
		if !sound {
			return false
		}
		if exact != nil && !slices.Contains(seen, exact) {
			seen = append(seen, exact)
		}
	}
	w.finish(of, seen)
	return ok && w.fits()
}

// member returns the field that a member is to every reader, if that has members itself.
func (w *writer) member(of *field) (exact *field, ok bool) {
	start, breaks := w.at, w.breaks
	key, ok := w.key()
	if !ok {
		return nil, false
	}
	found, direct := of.find(key)
	if found != nil && found.members != nil {
		if w.separate(); direct && string(key) == found.lead[:len(found.lead)-1] {
			exact = found
		}
		w.out = append(append(w.out, key...), ':')
		return exact, w.parent(found)
	}
	if ok = w.value(1); ok && found == nil {
		w.separate()
		w.copyOnOneLine(w.text[start:w.at], w.breaks > breaks)
	}
	return nil, ok
}

// parent copies a value that a path leads through.
func (w *writer) parent(f *field) bool {
	switch c := w.next(); {
	case c == '{':
		return w.object(f)
	case !w.value(1):
		return false
	case c != 'n':
		return w.fail("has no object where a pinned path leads through one")
	case f.hasValue(w.values):
		w.out = append(w.out, '{')
		w.finish(f, nil)
	default:
		w.out = append(w.out, "null"...)
	}
	return w.fits()
}

// copyOnOneLine keeps a reader of lines from taking an inner object for an event.
func (w *writer) copyOnOneLine(text []byte, hasBreaks bool) {
	start := len(w.out)
	if w.out = append(w.out, text...); hasBreaks {
		for i, c := range text {
			if c == '\n' || c == '\r' {
				w.out[start+i] = ' '
			}
		}
	}
}

// finish adds what an object lacks, and closes it.
func (w *writer) finish(of *field, seen []*field) {
	for _, member := range of.members {
		if slices.Contains(seen, member) || !member.hasValue(w.values) {
			continue
		}
		w.separate()
		if w.out = append(w.out, member.lead...); member.members == nil {
			w.out = append(w.out, w.values[member.value]...)
		} else {
			w.out = append(w.out, '{')
			w.finish(member, nil)
		}
	}
	w.out = append(w.out, '}')
}

// fits makes sure of room for what has been written and what is still to be copied.
func (w *writer) fits() bool {
	needed := len(w.out) + len(w.text) - w.at
	return needed <= w.reserved || w.grow(needed+needed/4)
}
