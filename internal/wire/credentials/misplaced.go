package credentials

import (
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/base/refusal"
)

// schemeAndValue takes for a scheme only a word that is too short to be a key.
var schemeAndValue = regexp.MustCompile(`^([A-Za-z][A-Za-z0-9-]{0,18})[ \t]+\S`)

var usualSchemes = []string{bearer, "Token", "ApiKey", "Splunk"}

// SchemeOf returns the scheme of a header's value, if it has one that is safe to repeat.
func SchemeOf(text string) string {
	if match := schemeAndValue.FindStringSubmatch(text); match != nil {
		return match[1]
	}
	return ""
}

// WrongForm says why the text in a source is not in a form that the gateway takes.
// It returns nil if the form is right. It never looks at the credential itself,
// so its answer tells a stranger nothing.
func (sources Sources) WrongForm(r *http.Request, s *Source) *refusal.Refusal {
	if s.Kind != Header && s.Kind != Basic {
		return nil
	}
	text, _ := s.read(r)
	encoded, isBasic := cutScheme(text, basic)
	if isBasic && s.Kind == Basic {
		if _, err := decodeBasic(encoded); err != nil {
			return refusal.Invalid.Saying("The Basic header "+err.Error()+".").
				Because("the Basic header %v; send the base64 of a user name, a colon and the credential", err)
		}
		return nil
	}
	if slices.ContainsFunc(s.schemes, func(scheme string) bool { _, found := cutScheme(text, scheme); return found }) {
		return nil
	}
	scheme := SchemeOf(text)
	fault, line := "the scheme "+scheme+", which is not accepted", s.lineWith(scheme)
	switch {
	case isBasic && s.Name == authorization:
		fault, line = "the scheme Basic, which is not accepted", "from basic"
	case isBasic:
		return refusal.Invalid.Saying("Basic is not accepted in this header.").Because("the %s has the scheme Basic; send that in Authorization, with `from basic`", s)
	case scheme == "" && (s.bare || text == ""):
		return nil
	case slices.ContainsFunc(usualSchemes, func(usual string) bool { return strings.EqualFold(text, usual) }):
		return s.unfilled().As(http.StatusUnauthorized, refusal.Invalid.Code)
	case scheme == "" && slices.ContainsFunc(usualSchemes, func(usual string) bool { _, found := cutPrefixFold(text, usual+":"); return found }):
		return refusal.Invalid.Saying("The "+s.Name+" header has a colon after its scheme.").Because("the %s has a colon after its scheme; send a space there", s)
	case strings.EqualFold(scheme, noScheme):
		return refusal.Invalid.Saying("The "+s.Name+" header has the word none in place of a scheme.").Because("the %s starts with none, which in a config means no scheme; leave the word out", s)
	case scheme == "":
		fault, line = "no scheme", s.lineWith(noScheme)
	}
	fix, beside := "add `"+line+"`", ""
	if s.Kind == Header && isBasic && len(sources) == 1 {
		beside = ", beside " + s.lineWith("") // any line replaces the default
		fix += ", and keep `" + s.lineWith("") + "` beside it"
	} else if s.Kind == Header && !isBasic {
		fix = "write `" + line + "`"
	}
	return refusal.Invalid.Saying("The "+s.Name+" header has "+fault+". The gateway would need this line: "+line+beside).
		Because("the %s header has %s; %s", s.Name, fault, fix)
}

// lineWith writes the "from header" line that takes what s does, and one more scheme.
func (s *Source) lineWith(scheme string) string {
	words := slices.Concat([]string{"from header", s.Name}, s.schemes, []string{scheme})
	if s.bare {
		words = append(words, noScheme)
	}
	return strings.Join(strings.Fields(strings.Join(words, " ")), " ")
}

// Unfilled is the refusal of a request that announces a credential and has none, or else nil.
func (sources Sources) Unfilled(r *http.Request) *refusal.Refusal {
	for i := range sources {
		s := &sources[i]
		if text, times := s.read(r); s.Kind == Header && text != "" || s.Kind == WebSocket && times > 0 {
			return s.unfilled()
		}
	}
	if _, markers := readProtocols(r); markers > 0 {
		return refusal.Missing.Saying("A credential among the subprotocols is not accepted. The gateway would need this line: from websocket").
			Because("the subprotocols have the word bearer; add `from websocket` beside a line for each other source")
	}
	return nil
}

func (s *Source) unfilled() *refusal.Refusal {
	return refusal.Missing.Saying("The "+s.String()+" has no credential after its scheme.").
		Because("the %s has no credential after its scheme; check that the client's variable is set", s)
}
