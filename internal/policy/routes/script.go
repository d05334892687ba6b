package routes

import (
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/base/refusal"
)

// Scripts says how an upstream splits a path into a script and the rest.
type Scripts struct {
	// Endings end a script's name, beside ".php".
	Endings []string
	// Fronts are the scripts that serve all paths, beside each index.php.
	Fronts []string
	// FastCGI is set if the rest reaches the script by itself, as PATH_INFO.
	FastCGI bool
}

const (
	phpEnding = ".php"
	// maxScripts bounds the work for one path.
	maxScripts = 8
)

var errScripts = refusal.Ambiguous.Saying("The path can be read in too many ways.").
	Because("the path names more than %d scripts; send one", maxScripts)

// end returns where the first script that ends after from does, or -1.
func (s Scripts) end(path string, from int) int {
	if len(s.Endings) == 0 && !strings.Contains(path[from:], ".") {
		return -1
	}
	for at := from; at < len(path); at++ {
		endsHere := func(ending string) bool {
			return len(path)-at >= len(ending) && strings.EqualFold(path[at:at+len(ending)], ending)
		}
		if path[at] == '.' && endsHere(phpEnding) {
			return at + len(phpEnding)
		}
		if i := slices.IndexFunc(s.Endings, endsHere); i >= 0 {
			return at + len(s.Endings[i])
		}
	}
	return -1
}

// In reports whether a path names a script.
func (s Scripts) In(path string) bool { return s.end(path, 0) >= 0 }

// IsFront reports whether a script serves all paths, and so routes by the one
// that was asked for.
func (s Scripts) IsFront(script string) bool {
	name, _, _ := strings.Cut(script[strings.LastIndexByte(script, '/')+1:], ".")
	return strings.EqualFold(name, "index") || slices.Contains(s.Fronts, script)
}

// Readings yields what PHP and its frameworks make of a path that names a
// script: "/a/index.php/b" runs "/a/index.php", which routes by "/a/b" or "/b".
// judged is the route that the path itself has, if it is the judged one.
func (s Scripts) Readings(of Other, judged *Entry, scratch *Scratch, yield func(Other)) *refusal.Refusal {
	path, end := of.Path, 0
	for range maxScripts + 1 {
		if end = s.end(path, end); end < 0 {
			return nil
		}
		script, rest := path[:end], path[end:]
		folder := script[:strings.LastIndexByte(script, '/')+1]
		front := s.IsFront(script)
		switch {
		case rest == "" && front && judged != nil:
			yield(Other{Method: of.Method, Path: folder})
		case rest == "":
		// Frameworks cut their script's name off a path, whatever follows it.
		case rest[0] == '/' || front:
			yield(Other{Method: of.Method, Path: script})
			yield(Other{Method: of.Method, Path: scratch.Join(folder, rest), Instead: judged != nil && !s.In(judged.Name)})
			if s.FastCGI && rest[0] == '/' {
				yield(Other{Method: of.Method, Path: rest})
			}
		}
	}
	return errScripts
}
