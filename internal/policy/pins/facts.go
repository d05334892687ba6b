package pins

import (
	"fmt"
	"net/url"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/base/identity"
	"github.com/authgate/authgate/internal/base/percent"
	"github.com/authgate/authgate/internal/base/template"
)

// Facts are what the templates read of one caller, looked up once.
type Facts []fact

type fact struct {
	// text is empty if the caller lacks the fact.
	text  string
	shape shape
	// isJSON is set if text is a number, a truth value, a list or an object.
	isJSON bool
}

// shape says where a fact may stand. Each may stand in fewer places than the one before.
type shape uint8

const (
	word shape = iota
	anyText
	compound
	broken
)

// Facts returns nil for a gateway whose pins need none.
func (t *Table) Facts(id *identity.Identity) (facts Facts) {
	for _, name := range t.facts {
		switch name {
		case template.User:
			facts = append(facts, textFact(id.User))
		case template.Source:
			facts = append(facts, textFact(id.Source))
		case template.ClientUser:
			facts = append(facts, textFact(id.ClientUser))
		default:
			facts = append(facts, claimFact(id.Claims.Get(strings.TrimPrefix(name, template.ClaimPrefix))))
		}
		// A copy, or all the claims would stay in memory.
		facts[len(facts)-1].text = strings.Clone(facts[len(facts)-1].text)
	}
	return facts
}

// Named lists the facts in their order.
func (t *Table) Named() []string { return t.facts }

// Size is about the bytes that the facts hold.
func (facts Facts) Size() int {
	size := 24 * cap(facts)
	for _, f := range facts {
		size += len(f.text)
	}
	return size
}

func textFact(text string) fact {
	outsideWords := func(c rune) bool {
		return (c < 'a' || c > 'z') && (c < 'A' || c > 'Z') && (c < '0' || c > '9') && !strings.ContainsRune("._-@", c)
	}
	// Dots alone would climb out of a path.
	if text == "." || text == ".." || strings.ContainsFunc(text, outsideWords) {
		return fact{text: text, shape: anyText}
	}
	return fact{text: text}
}

func claimFact(claim claims.Value) fact {
	f := textFact(claim.Text())
	switch f.isJSON = !claim.IsString(); {
	case strings.Contains(claim.JSON(), `\u`) && !claim.IsUnicode():
		f.shape = broken
	case f.isJSON && (f.text == "[]" || f.text == "{}"):
		return fact{}
	case claim.IsList() || claim.Object() != "":
		f.shape = compound
	}
	return f
}

// value returns what a pin sets, encoded for its place. With a fault, it returns that fact's number.
func (p *pin) value(facts Facts) (encoded, fault string, at int) {
	alone, missing := len(p.parts) == 1, -1
	for _, each := range p.parts {
		switch {
		case each.text != "":
			encoded += each.text
			continue
		case facts == nil || facts[each.fact].text == "":
			missing = each.fact
			continue
		}
		switch f := facts[each.fact]; {
		case f.shape == broken:
			return "", "is not Unicode", each.fact
		case f.shape == compound && (!alone || p.In != config.InJSON):
			return "", "is a list or an object", each.fact
		case f.shape == anyText && !alone:
			return "", "has more than the letters, digits and ._-@ that may stand beside other text", each.fact
		case p.In == config.InQuery:
			encoded += escapeQuery(f.text)
		case p.In == config.InHeader:
			encoded += percent.InHeader.Text(f.text)
		case alone && f.isJSON:
			return escapeBeyondASCII(f.text), "", 0
		default:
			encoded += f.text
		}
	}
	switch {
	case missing >= 0 && p.Optional:
		return "", "", 0
	case missing >= 0:
		return "", "is missing or empty", missing
	case p.In == config.InJSON:
		encoded = escapeBeyondASCII(claims.Quote(encoded))
	}
	return encoded, "", 0
}

// escapeQuery avoids "+", which not every upstream reads as a space.
func escapeQuery(text string) string { return strings.ReplaceAll(url.QueryEscape(text), "+", "%20") }

// escapeBeyondASCII makes JSON read the same in each charset that a body may declare.
func escapeBeyondASCII(json string) string {
	if !strings.ContainsFunc(json, func(c rune) bool { return c >= utf8.RuneSelf }) {
		return json
	}
	var escaped []byte
	for _, unit := range utf16.Encode([]rune(json)) {
		if unit < utf8.RuneSelf {
			escaped = append(escaped, byte(unit))
		} else {
			escaped = fmt.Appendf(escaped, `\u%04x`, unit)
		}
	}
	return string(escaped)
}
