// Package tomledit owns changing one table of a TOML text, in whatever layout it
// was written, and leaving all other bytes as they are. It checks nothing: give
// it valid TOML, and parse what it returns.
package tomledit

import (
	"slices"
	"strings"
)

// Table is one table of a text, which need not have it yet.
type Table struct {
	path []string
	// The document is before + text + after, and text has all lines of the table.
	// So a change need not scan a large document again.
	mark, before, text, after string
	// outer is the table in which text begins.
	outer   []string
	newline string
}

// Open finds the table with this full name.
func Open(document string, path ...string) *Table {
	text := strings.TrimLeft(document, "\ufeff")
	t := &Table{path: path, mark: document[:len(document)-len(text)], newline: "\n"}
	if strings.Contains(text, "\r\n") {
		t.newline = "\r\n"
	} else if strings.Contains(text, "\r") && !strings.Contains(text, "\n") {
		t.newline = "\r"
	}
	start, end := len(text), len(text)
	(&scanner{text: text}).statements(nil, func(it item) {
		if it.within(path) || !it.header && startsWith(path, it.path) {
			if it.start < start {
				start, t.outer = lineStart(text, it.start), slices.Clone(it.path[:it.depth])
			}
			end = nextLine(text, it.end)
		}
	})
	// The lines on either side are for Delete, if they are blank.
	if start > 0 && start < end {
		if above := lineBefore(text, start); isBlank(text[above:start]) {
			start = above
		}
	}
	if below := nextLine(text, end); isBlank(text[end:below]) {
		end = below
	}
	t.before, t.text, t.after = text[:start], text[start:end], text[end:]
	return t
}

// Bytes returns the whole document.
func (t *Table) Bytes() []byte {
	out := make([]byte, 0, len(t.mark)+len(t.before)+len(t.text)+len(t.after))
	return append(append(append(append(out, t.mark...), t.before...), t.text...), t.after...)
}

// items returns those of text in their order, with the members of the inline
// tables that lead to path.
func (t *Table) items(path []string) (items []item) {
	var add func(item)
	add = func(it item) {
		it.path = slices.Clone(it.path)
		items = append(items, it)
		if len(it.path) < len(path) && startsWith(path, it.path) && strings.HasPrefix(t.text[it.value:it.end], "{") {
			for _, member := range members(t.text, it) {
				add(member)
			}
		}
	}
	(&scanner{text: t.text}).statements(t.outer, add)
	return items
}

func (t *Table) replace(start, end int, with string) { t.text = t.text[:start] + with + t.text[end:] }

// AddTable writes the table, which the document does not have, at its end.
func (t *Table) AddTable(fields []Field) {
	if t.text != "" {
		// What holds it is an inline table, to which a header cannot add.
		t.set(t.path, Inline(fields...))
		return
	}
	if t.endLine(); t.before != "" {
		t.after += t.newline
	}
	t.after += "[" + dotted(t.path...) + "]" + t.newline + join(fields, Field.String, t.newline) + t.newline
}

// EnsureComment ends the document in a comment, unless it has one. It must have
// no # in a string.
func (t *Table) EnsureComment(comment string) {
	if !slices.Contains(t.Bytes(), '#') {
		t.endLine()
		t.after += "# " + comment + t.newline
	}
}

func (t *Table) endLine() {
	for _, last := range []string{t.after, t.text, t.before} {
		if last != "" {
			if lineStart(last, len(last)) < len(last) {
				t.after += t.newline
			}
			return
		}
	}
}

// Set gives a field of the table a value. A new field follows the layout of its neighbours.
func (t *Table) Set(value string, field ...string) { t.set(slices.Concat(t.path, field), value) }

func (t *Table) set(path []string, value string) {
	parent, field := path[:len(path)-1], Field{path[len(path)-1], value}
	var holder, neighbour *item
	for _, it := range t.items(path) {
		switch {
		case slices.Equal(it.path, path):
			t.replace(it.value, it.end, value)
			return
		case slices.Equal(it.path, parent):
			holder = &it
		case it.within(parent) && !it.header && it.depth <= len(parent):
			neighbour = &it
		}
	}
	switch {
	case neighbour != nil:
		t.insertAfter(*neighbour, dotted(path[neighbour.depth:]...)+" = "+value)
	case holder != nil && holder.header:
		t.insertAfter(*holder, field.String())
	case holder != nil && isBlank(t.text[holder.value+1:holder.end-1]):
		t.replace(holder.value, holder.end, Inline(field))
	case holder != nil:
		t.replace(holder.value+1, holder.value+1, " "+field.String()) // before its comments
	case len(parent) > 0:
		t.set(parent, Inline(field))
	}
}

func (t *Table) insertAfter(it item, pair string) {
	if it.inline {
		t.replace(it.end, it.end, ", "+pair)
		return
	}
	indent, end := t.text[lineStart(t.text, it.start):it.start], lineEnd(t.text, it.end)
	t.replace(end, end, t.newline+indent+pair)
}

// SetOnlyItem leaves a list with one item in place of its first, and with all its comments.
func (t *Table) SetOnlyItem(value string, field ...string) {
	path := slices.Concat(t.path, field)
	for {
		items := t.items(path)
		at := slices.IndexFunc(items, func(it item) bool { return slices.Equal(it.path, path) })
		if at < 0 {
			return
		}
		list := members(t.text, items[at])
		if len(list) > 1 {
			t.deleteInline(list[len(list)-1])
			continue
		}
		if len(list) == 1 {
			t.replace(list[0].start, list[0].end, value)
		}
		return
	}
}

// Delete removes a field, or with none the table. Comments go with it if they stand
// on its lines, or between a header and the last field below that.
func (t *Table) Delete(field ...string) {
	path := slices.Concat(t.path, field)
	for {
		items := t.items(path)
		at := slices.IndexFunc(items, func(it item) bool { return it.within(path) })
		if at < 0 {
			return
		}
		first, last := items[at], at
		for first.header && last+1 < len(items) && !items[last+1].header {
			last++
		}
		if first.inline {
			t.deleteInline(first)
		} else {
			t.deleteLines(lineStart(t.text, first.start), nextLine(t.text, items[last].end), first.header)
		}
	}
}

// deleteLines takes, for a table, the blank line that set it apart, unless that
// still parts what stood around it.
func (t *Table) deleteLines(start, end int, isTable bool) {
	above, below := lineBefore(t.text, start), nextLine(t.text, end)
	blankAbove, blankBelow := above < start && isBlank(t.text[above:start]), end < below && isBlank(t.text[end:below])
	switch atStart, atEnd := start == 0 && t.before == "", end == len(t.text) && t.after == ""; {
	case isTable && blankAbove && (blankBelow || atEnd):
		start = above
	case isTable && blankBelow && atStart:
		end = below
	}
	t.replace(start, end, "")
}

// deleteInline takes one comma along, and the line if nothing else is on it.
func (t *Table) deleteInline(it item) {
	start, end := it.start, it.end
	switch {
	case it.commaAfter > 0:
		t.replace(it.commaAfter, it.commaAfter+1, "")
	case it.commaBefore > 0:
		t.replace(it.commaBefore, it.commaBefore+1, "")
		start, end = start-1, end-1
	}
	if line := lineStart(t.text, start); !isBlank(t.text[line:start]) {
		start = len(strings.TrimRight(t.text[:start], " \t"))
	} else if next := nextLine(t.text, end); isBlank(t.text[end:next]) {
		start, end = line, next
	} else {
		end = len(t.text) - len(strings.TrimLeft(t.text[end:], " \t"))
	}
	t.replace(start, end, "")
}

// lineBefore takes the start of a line, and returns that of the one above, if there is one.
func lineBefore(text string, start int) int {
	return lineStart(text, len(strings.TrimSuffix(strings.TrimSuffix(text[:start], "\n"), "\r")))
}

func isBlank(text string) bool { return strings.TrimLeft(text, " \t\r\n") == "" }
