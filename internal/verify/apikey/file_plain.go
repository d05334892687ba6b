package apikey

import (
	"strings"
	"time"
)

// plain reads the TOML that the commands write, several times as fast as the
// library: [keys.<name>] lines, comments, and fields of one line whose texts have
// no escapes. It is the text that is left.
type plain string

// decodePlain gives up on all else, valid or not, which is the library's to judge.
func decodePlain(text string) (entries table, ok bool) {
	entries = table{}
	var fields table
	for line := range strings.SplitSeq(text, "\n") {
		if strings.ContainsFunc(line, func(c rune) bool { return c < ' ' && c != '\t' || c == 0x7f }) {
			return nil, false
		}
		switch p := plain(line); {
		case p.ends():
		case p.take("[keys."):
			name := p.word()
			if name == "" || entries[name] != nil || !p.take("]") || !p.ends() {
				return nil, false
			}
			fields = table{}
			entries[name] = fields
		case fields == nil || !p.field(fields, true) || !p.ends():
			return nil, false
		}
	}
	return entries, true
}

func (p *plain) skipSpaces() {
	for len(*p) > 0 && ((*p)[0] == ' ' || (*p)[0] == '\t') {
		*p = (*p)[1:]
	}
}

func (p *plain) ends() bool { return p.take("#") || *p == "" }

// take passes spaces, and then start if that follows.
func (p *plain) take(start string) bool {
	p.skipSpaces()
	rest, found := strings.CutPrefix(string(*p), start)
	*p = plain(rest)
	return found
}

func (p *plain) word() string {
	p.skipSpaces()
	text, n := string(*p), 0
	for ; n < len(text); n++ {
		if c := text[n]; (c < 'a' || c > 'z') && (c < 'A' || c > 'Z') && (c < '0' || c > '9') && c != '_' && c != '-' {
			break
		}
	}
	*p = plain(text[n:])
	return text[:n]
}

// field reads one name = value into fields. Only an outer one may be a table.
func (p *plain) field(fields table, outer bool) bool {
	name := p.word()
	if name == "" || fields[name] != nil || !p.take("=") {
		return false
	}
	switch {
	case p.take("["):
		var list []any
		for more := true; more; more = p.take(",") {
			item := p.scalar()
			if list = append(list, item); item == nil {
				return false
			}
		}
		fields[name] = list
		return p.take("]")
	case outer && p.take("{"):
		inner := table{}
		for more := true; more; more = p.take(",") {
			if !p.field(inner, false) {
				return false
			}
		}
		fields[name] = inner
		return p.take("}")
	}
	fields[name] = p.scalar()
	return fields[name] != nil
}

// scalar returns a text, a time in UTC, or nil.
func (p *plain) scalar() any {
	if p.take(`"`) {
		text, rest, closed := strings.Cut(string(*p), `"`)
		if *p = plain(rest); !closed || strings.Contains(text, `\`) {
			return nil
		}
		return text
	}
	for _, layout := range []string{"2006-01-02T15:04:05Z", time.DateOnly} {
		if len(*p) < len(layout) || len(layout) > len(time.DateOnly) && (*p)[len(layout)-1] != 'Z' {
			continue
		}
		if moment, err := time.Parse(layout, string((*p)[:len(layout)])); err == nil {
			*p = (*p)[len(layout):]
			return moment
		}
	}
	return nil
}
