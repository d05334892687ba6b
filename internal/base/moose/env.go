package moose

import (
	"bytes"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"

	"github.com/authgate/authgate/internal/base/moose/dotenv"
	"github.com/authgate/authgate/internal/base/textfile"
)

var loneCarriageReturn = regexp.MustCompile(`\r[^\r\n]`)

// envFile is an env file as it was read.
type envFile struct {
	path       string
	statements []dotenv.Statement
	first      map[string]dotenv.Statement // the one that counts, by name
	// stop is why Moose reads nothing from stopLine on, if it does not.
	stop     error
	stopLine int
}

// readEnv returns the env files in the order in which Moose loads them, so
// that each wins over the next. It reads past a line at which Moose stops, since
// a slip in an unrelated line must not lose a flag or bring an old key back.
// asMoose are the same files with only what Moose gets from them.
func readEnv(folder string, getenv func(string) (string, bool)) (files, asMoose []envFile, err error) {
	for _, name := range []string{".env.prod", ".env"} {
		path := filepath.Join(folder, name)
		if isAbsent(path) {
			continue
		}
		raw, err := textfile.ReadBytes(path, fileLimit)
		if err != nil {
			return nil, nil, err
		}
		whole, err := parseEnv(path, raw, lookupIn(getenv, files))
		if err == nil {
			err = whole.check()
		}
		if err != nil {
			return nil, nil, fmt.Errorf("%s: %w", path, err)
		}
		// Parsed again, because a $VARIABLE may mean another value to Moose.
		part, err := parseEnv(path, raw, lookupIn(getenv, asMoose))
		if err != nil {
			return nil, nil, fmt.Errorf("%s: %w", path, err)
		}
		for name, s := range part.first {
			if part.hiddenFromMoose(s) {
				delete(part.first, name)
			}
		}
		files, asMoose = append(files, whole), append(asMoose, part)
	}
	return files, asMoose, nil
}

// lookupIn finds what is set by the time that the files are loaded.
func lookupIn(getenv func(string) (string, bool), files []envFile) dotenv.Lookup {
	return func(name string) (dotenv.Value, bool) {
		if text, found := getenv(name); found {
			// Compose and CI systems pass a missing secret on as an empty one.
			return dotenv.Value{Text: text, Incomplete: text == ""}, true
		}
		for _, file := range files {
			if s, found := file.first[name]; found {
				return s.Value, true
			}
		}
		return dotenv.Value{}, false
	}
}

func parseEnv(path string, raw []byte, outer dotenv.Lookup) (envFile, error) {
	f := envFile{path: path, first: map[string]dotenv.Statement{}}
	text, err := textfile.Decode(raw)
	if err != nil {
		return f, err
	}
	if f.statements, err = dotenv.Parse(text, outer); err != nil {
		return f, err
	}
	if bytes.IndexByte(raw, 0) >= 0 { // which decodes only as UTF-16
		f.stopLine, f.stop = 1, errors.New("the file is UTF-16: save it as UTF-8")
	} else if at := loneCarriageReturn.FindIndex(raw); at != nil {
		f.stopLine, f.stop = 1+bytes.Count(raw[:at[0]], []byte("\n")), errors.New("the line ends in CR alone: save the file with LF or CRLF")
	}
	for _, s := range f.statements {
		if s.Fault != nil && !f.hiddenFromMoose(s) {
			f.stopLine, f.stop = s.Line, s.Fault
		}
		if _, set := f.first[s.Name]; !set && s.Name != "" {
			f.first[s.Name] = s
		}
	}
	return f, nil
}

func (f envFile) hiddenFromMoose(s dotenv.Statement) bool {
	return f.stop != nil && s.Line >= f.stopLine
}

func (f envFile) lookup(name string) (string, bool) {
	s, found := f.first[name]
	return s.Value.Text, found
}
