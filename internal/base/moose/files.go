package moose

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/base/textfile"
)

const fileLimit = 1 << 20

// misspeltFlag is the spelling that anyone would expect. The environment
// is only asked by name, so this is the one slip that can be caught there.
const misspeltFlag = "MOOSE_JWT__ENFORCE_ON_ALL_CONSUMPTION_APIS"

// Read reads the layers of settings, each over the one before: moose.config.toml,
// .env, .env.prod and the environment. The warnings never hold a value.
func Read(folder string, getenv func(string) (string, bool)) (Settings, []string, error) {
	folder = cmp.Or(folder, ".")
	switch info, err := os.Stat(folder); {
	case err != nil:
		return nil, nil, fmt.Errorf("cannot open the project's folder (%w): name the folder that holds moose.config.toml", err)
	case !info.IsDir():
		return nil, nil, fmt.Errorf("%s is not a folder: name the folder that holds moose.config.toml", folder)
	}
	project := Settings{}
	if err := project.readTOML(filepath.Join(folder, "moose.config.toml")); err != nil {
		return nil, nil, err
	}
	files, asMoose, err := readEnv(folder, getenv)
	if err != nil {
		return nil, nil, err
	}
	if _, found := getenv(misspeltFlag); found {
		return nil, nil, fmt.Errorf("%s in the environment is misspelt: write %s", misspeltFlag, consumptionFlag.variables[0])
	}
	project, moosesOwn := project.withVariables(files, getenv), project.withVariables(asMoose, getenv)
	// A line that Moose never gets to must not open what Moose keeps closed.
	for _, flag := range []*setting{ingestFlag, consumptionFlag} {
		if on, _ := moosesOwn[flag].flag(); on {
			project[flag] = moosesOwn[flag]
		}
	}
	var warnings []string
	for _, file := range slices.Backward(files) {
		warnings = append(warnings, file.warnings()...)
	}
	return project, warnings, nil
}

func (p Settings) withVariables(files []envFile, getenv func(string) (string, bool)) Settings {
	p = maps.Clone(p)
	for _, file := range slices.Backward(files) {
		p.override(file.path, file.lookup)
	}
	p.override("the environment", getenv)
	return p
}

// isAbsent is false for a link to nowhere: that is a mount that failed, perhaps
// with a flag in it.
func isAbsent(path string) bool {
	_, err := os.Lstat(path)
	return errors.Is(err, fs.ErrNotExist)
}

func (p Settings) readTOML(path string) error {
	if isAbsent(path) {
		return nil
	}
	text, err := textfile.Read(path, fileLimit)
	if err != nil {
		return err
	}
	var file map[string]any
	if _, err := textfile.DecodeTOML(text, &file); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	for _, name := range slices.Sorted(maps.Keys(file)) {
		section := strings.ToLower(name)
		strict := section == "jwt" || section == "authentication"
		if !strict && section != "http_server_config" {
			continue
		}
		table, ok := file[name].(map[string]any)
		if !ok {
			return fmt.Errorf("%s: %s is not a section: write [%[2]s] on a line above its settings", path, section)
		}
		for _, key := range slices.Sorted(maps.Keys(table)) {
			at := slices.IndexFunc(allSettings, func(s *setting) bool { return strings.EqualFold(s.key, section+"."+key) })
			switch {
			case at >= 0:
				if err := p.setFromTOML(allSettings[at], table[key], path); err != nil {
					return err
				}
			case strict:
				return fmt.Errorf("%s: unknown key %q in [%s]: the keys are %s", path, key, section, keysOf(section))
			}
		}
	}
	return nil
}

func (p Settings) setFromTOML(s *setting, raw any, path string) error {
	v := value{name: s.key, place: path}
	if _, twice := p[s]; twice {
		return fmt.Errorf("%s is set twice, in different letter case: remove one", v.origin())
	}
	text, isText := raw.(string)
	switch {
	case s.isFlag:
		text = fmt.Sprint(raw)
	case !isText:
		return fmt.Errorf("%s has the wrong type: write one text in quotes", v.origin())
	}
	v.text = strings.TrimSpace(text)
	p[s] = v
	return nil
}

func keysOf(section string) string {
	var keys []string
	for _, setting := range allSettings {
		if key, ok := strings.CutPrefix(setting.key, section+"."); ok {
			keys = append(keys, key)
		}
	}
	return strings.Join(keys, ", ")
}
