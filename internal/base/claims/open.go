package claims

import (
	"strings"

	"github.com/tidwall/gjson"
)

// Open replaces the string at a path by the JSON object or array that it spells.
// It leaves s as it is if the claim is anything else, or would be nested too deep.
func (s Set) Open(path string) Set {
	claim := s.Get(path).json
	// Without the depth, validation could recurse far. Without validation, the
	// string could close its claim and add others.
	if tooDeep(claim.Str) || !gjson.Valid(claim.Str) || gjson.Parse(claim.Str).Type != gjson.JSON {
		return s
	}
	opened := string(s[:claim.Index]) + claim.Str + string(s[claim.Index+len(claim.Raw):])
	if tooDeep(opened) {
		return s
	}
	return Set(opened)
}

// Closed returns the claim that has to be opened for a path to be found, if one does.
func (s Set) Closed(path string) string {
	for end := strings.LastIndexByte(path, '.'); end > 0; end = strings.LastIndexByte(path[:end], '.') {
		if s.Open(path[:end]).Get(path).Present() {
			return path[:end]
		}
	}
	return ""
}
