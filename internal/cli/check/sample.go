package check

import (
	"regexp/syntax"
	"strings"

	"github.com/authgate/authgate/internal/policy/site"
)

// samplesOf makes paths that a matcher takes. One that does not start with a
// slash may end any path.
func samplesOf(condition *site.Condition) (samples []string) {
	for _, value := range condition.Values {
		switch condition.Subject {
		case site.OnPath:
			samples = append(samples, sampleOfPattern(value))
		case site.OnPathRegexp:
			if parsed, err := syntax.Parse(value, syntax.Perl); err == nil {
				samples = append(samples, strings.TrimPrefix(sampleOfRegexp(parsed), below))
			}
		}
	}
	return samples
}

func sampleOfPattern(pattern string) string {
	path, endsOpen := strings.CutSuffix(pattern, "*")
	path, startsOpen := strings.CutPrefix(path, "*")
	if path = strings.NewReplacer("*", word, "?", "x").Replace(path); endsOpen {
		path = strings.TrimSuffix(path, "/") + "/" + below
	}
	if startsOpen && strings.HasPrefix(path, "/") {
		return "/" + word + path
	}
	return path
}

func sampleOfRegexp(re *syntax.Regexp) (sample string) {
	switch re.Op {
	case syntax.OpLiteral:
		if sample = string(re.Rune); re.Flags&syntax.FoldCase != 0 {
			return strings.ToLower(sample)
		}
	case syntax.OpAnyChar, syntax.OpAnyCharNotNL:
		return "x"
	case syntax.OpCharClass:
		for _, c := range "x0X-_./" + string(re.Rune) {
			for i := 0; i < len(re.Rune); i += 2 {
				if re.Rune[i] <= c && c <= re.Rune[i+1] {
					return string(c)
				}
			}
		}
	case syntax.OpStar, syntax.OpPlus:
		if op := re.Sub[0].Op; op == syntax.OpAnyChar || op == syntax.OpAnyCharNotNL {
			return below
		}
		return sampleOfRegexp(re.Sub[0])
	case syntax.OpRepeat:
		return strings.Repeat(sampleOfRegexp(re.Sub[0]), re.Min)
	case syntax.OpCapture, syntax.OpAlternate:
		return sampleOfRegexp(re.Sub[0])
	case syntax.OpConcat:
		for _, part := range re.Sub {
			sample += sampleOfRegexp(part)
		}
	}
	return sample
}
