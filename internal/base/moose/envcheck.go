package moose

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/base/moose/dotenv"
)

var innerAssignment = regexp.MustCompile(`\n[ \t]*(?:export[ \t]+)?(MOOSE_\w+)[ \t]*=`)

// check refuses what would silently lose a setting.
func (f envFile) check() error {
	var previous dotenv.Statement
	for _, s := range f.statements {
		err := checkStatement(s, f.first[s.Name].Line == s.Line)
		if s.Name == "" && previous.Fault != nil && previous.Line == s.Line-1 && settingOf(previous.Name) != nil {
			err = s.Fault // the setting's value may go on here, as a PEM without quotes does
		}
		if err != nil {
			return fmt.Errorf("line %d: %w", s.Line, err)
		}
		previous = s
	}
	return nil
}

func checkStatement(s dotenv.Statement, counts bool) error {
	if s.Name == "" {
		return checkUnreadable(s)
	}
	for _, match := range innerAssignment.FindAllStringSubmatch(s.Source, -1) {
		if settingOf(match[1]) != nil || checkName(match[1]) != nil {
			return fmt.Errorf("a quote opens here, so %s stands inside another variable's value: close the quote, or remove it if it stands in a comment", match[1])
		}
	}
	switch setting := settingOf(s.Name); {
	case setting == nil:
		return checkName(s.Name)
	case counts && s.Value.Incomplete:
		// What follows the $ may be part of a key, so it is not named.
		return fmt.Errorf("%s refers to a $VARIABLE that is not set: set that above it or in the environment, "+
			"write a name that has a _ as ${MY_NAME}, or put the value in single quotes to keep its $", s.Name)
	case counts && setting.isFlag && s.Value.Refers && unquote(s.Value.Text) == "":
		return fmt.Errorf("%s refers to a $VARIABLE that is empty: set that to true or false", s.Name)
	}
	return nil
}

// checkUnreadable lets a line be skipped only if it names no setting.
func checkUnreadable(s dotenv.Statement) error {
	upper := strings.ToUpper(s.Source)
	for _, setting := range allSettings {
		for _, name := range setting.variables {
			if strings.Contains(upper, name) {
				return fmt.Errorf("%s cannot be read: %w", name, s.Fault)
			}
		}
	}
	if strings.Contains(upper, "MOOSE_JWT_") || strings.Contains(upper, "MOOSE_AUTHENTICATION_") {
		return s.Fault
	}
	return nil
}

// checkName refuses a near miss of a setting's name.
func checkName(name string) error {
	upper := strings.ToUpper(name)
	switch {
	case settingOf(name) != nil:
		return nil
	case settingOf(upper) != nil:
		return fmt.Errorf("%s is not written as a variable: start its line with %[1]s=, in capitals", upper)
	}
	for _, section := range []string{"jwt", "authentication"} {
		prefix := "MOOSE_" + strings.ToUpper(section) + "_"
		if strings.HasPrefix(upper, prefix+"_") || strings.HasPrefix(upper, prefix+"ENFORCE") {
			return fmt.Errorf("unknown variable %s: after %s_ comes one of %s", name, prefix, strings.ToUpper(keysOf(section)))
		}
	}
	return nil
}

// warnings names lines and settings, and never a value.
func (f envFile) warnings() []string {
	var warnings, hidden, repeated []string
	for _, s := range f.statements {
		switch setting, first := settingOf(s.Name), f.first[s.Name]; {
		case setting == nil || slices.Contains(repeated, s.Name):
		case first.Line != s.Line:
			repeated = append(repeated, s.Name)
			warnings = append(warnings, fmt.Sprintf(
				"%s: line %d: %s is set again, and only the first value counts, on line %d: remove one", f.path, s.Line, s.Name, first.Line))
		case f.hiddenFromMoose(s):
			hidden = append(hidden, s.Name)
		case s.Value.Text != "" && (setting == ingestKey || setting == consumptionKey):
			warnings = append(warnings, fmt.Sprintf(
				"%s stands in %s, where Moose reads it too and then refuses valid JWTs: move it to the gateway's own environment", s.Name, f.path))
		}
	}
	if f.stop == nil {
		return warnings
	}
	stop := fmt.Sprintf("%s: line %d: Moose stops reading the file here: %v", f.path, f.stopLine, f.stop)
	if len(hidden) > 0 {
		stop += ". Until then Moose does not apply " + strings.Join(hidden, ", ") + "; the gateway does, except to turn a flag off"
	}
	return append(warnings, stop)
}
