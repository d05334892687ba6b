package textfile

import (
	"strings"
	"testing"
)

func TestTOMLNesting(t *testing.T) {
	lists := func(depth int) string { return strings.Repeat("[", depth) + strings.Repeat("]", depth) }
	noise := strings.Repeat("[{.", 40)
	for _, before := range []string{
		"# it's " + noise,
		`a = "\"` + noise + `\\"`,
		`a = '` + noise + `\'`,
		`a = ["", '', """""", "#"]`,
		`a = """"` + noise + `\""" """""`,
		`a = '''it's ` + noise + `''''`,
		"a = [" + strings.Repeat("1.5, ", 40) + "]",
	} {
		for after, tooDeep := range map[string]bool{
			"b = " + lists(32):                   false,
			"b = " + lists(33):                   true,
			"b = " + strings.Repeat("{b=", 33):   true,
			strings.Repeat(`"b".`, 33) + "b = 1": true,
		} {
			_, err := DecodeTOML(before+"\n"+after, new(struct{}))
			if (err != nil) != tooDeep || tooDeep && !strings.Contains(err.Error(), "line 2: it is nested") {
				t.Errorf("%s\n%s\ngave %v", before, after, err)
			}
		}
	}
}
