package config

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/joho/godotenv"
)

var (
	envReference = regexp.MustCompile(`\$\(?\{?([A-Z0-9_]+)`)
	// textfile lets no NUL through, so a file cannot contain a marker itself.
	envMarker       = regexp.MustCompile("\x00([A-Z0-9_]+)\x00")
	mooseAssignment = regexp.MustCompile(`(?m)^[ \t]*(?:export[ \t]+)?(MOOSE_\w+)[ \t]*=`)
	// The library would take the comment in `NAME= # why` for the value.
	mooseOnlyComment = regexp.MustCompile(`(MOOSE_\w+[ \t]*=)[ \t]+#.*`)
)

// parseMooseEnv reads an env file. A $NAME that the file has not set by then
// is asked of outer.
func parseMooseEnv(text string, outer func(string) string) (map[string]string, error) {
	// The library takes a last line without "=" for a value, unless it ends.
	text = mooseOnlyComment.ReplaceAllString(text, "$1") + "\n"
	// It also expands an unknown $NAME to nothing, which would turn off a flag.
	// So each gets a marker first, to be replaced or refused afterwards.
	var markers strings.Builder
	for _, match := range envReference.FindAllStringSubmatch(text, -1) {
		fmt.Fprintf(&markers, "%s='\x00%[1]s\x00'\n", match[1])
	}
	variables, err := godotenv.Unmarshal(markers.String() + text)
	if err != nil {
		return nil, envSyntaxError(text, err)
	}
	assigned := map[string]bool{}
	for _, match := range mooseAssignment.FindAllStringSubmatch(text, -1) {
		assigned[match[1]] = true
		if _, found := variables[match[1]]; !found {
			return nil, fmt.Errorf("%s stands inside another variable's value: close the quote above it", match[1])
		}
	}
	for _, name := range slices.Sorted(maps.Keys(variables)) {
		if variables[name] == "\x00"+name+"\x00" && !assigned[name] {
			delete(variables, name)
			continue
		}
		complete := true
		variables[name] = envMarker.ReplaceAllStringFunc(variables[name], func(marker string) string {
			value := outer(strings.Trim(marker, "\x00"))
			complete = complete && value != ""
			return value
		})
		if err := checkMooseVariable(name, complete); err != nil {
			return nil, err
		}
		if !complete {
			delete(variables, name)
		}
	}
	return variables, nil
}

// checkMooseVariable refuses what would silently lose a setting.
func checkMooseVariable(name string, complete bool) error {
	upper := strings.ToUpper(name)
	for _, setting := range mooseSettings {
		for _, known := range setting.variables {
			switch {
			case name == known && complete:
				return nil
			case name == known:
				// What follows the $ may be part of a key, so it is not named.
				return fmt.Errorf("%s refers to a $VARIABLE that is not set: set that, or put the value in single quotes to keep its $", name)
			case upper == known || strings.HasSuffix(upper, " "+known):
				return fmt.Errorf("%s is not written as a variable: start its line with %[1]s=, in capitals", known)
			}
		}
	}
	for _, section := range []string{"jwt", "authentication"} {
		prefix := "MOOSE_" + strings.ToUpper(section) + "_"
		if strings.HasPrefix(upper, prefix+"_") || strings.HasPrefix(upper, prefix+"ENFORCE") {
			return fmt.Errorf("unknown variable %s: after %s_ comes one of %s", strings.Fields(name)[0], prefix, strings.ToUpper(mooseKeysOf(section)))
		}
	}
	return nil
}

// envSyntaxError replaces the library's error, which quotes the file. The
// quotation only serves to find the line.
func envSyntaxError(text string, err error) error {
	cause := "this is not NAME=value: start a comment with #, and put double quotes around a value of several lines"
	at := -1
	if rest, ok := strings.CutPrefix(err.Error(), "unterminated quoted value "); ok {
		cause = "a quote is not closed: close it"
		at = strings.LastIndex(text, rest+"\n")
	} else if _, quoted, ok := strings.Cut(err.Error(), " in variable name near "); ok {
		if rest, err := strconv.Unquote(quoted); err == nil {
			at = len(text) - len(rest)
		}
	}
	if at < 0 {
		return errors.New(cause)
	}
	return fmt.Errorf("line %d: %s", 1+strings.Count(text[:at], "\n"), cause)
}
