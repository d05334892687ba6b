package moose

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/base/keyhash"
	"github.com/authgate/authgate/internal/base/names"
)

// setting is one setting under all of its names.
type setting struct {
	key       string   // in moose.config.toml, with its section
	variables []string // in one layer, the first wins
	source    string   // the API key that it defines, if any
	isFlag    bool
}

// adminToken is the one variable that holds a key and not its hash.
const adminToken = "MOOSE_ADMIN_TOKEN"

var (
	publicKey = &setting{key: "jwt.secret", variables: []string{"MOOSE_JWT_PUBLIC_KEY", "MOOSE_JWT__SECRET"}}
	issuer    = &setting{key: "jwt.issuer", variables: []string{"MOOSE_JWT_ISSUER", "MOOSE_JWT__ISSUER"}}
	audience  = &setting{key: "jwt.audience", variables: []string{"MOOSE_JWT_AUDIENCE", "MOOSE_JWT__AUDIENCE"}}

	ingestFlag = &setting{
		key: "jwt.enforce_on_all_ingest_apis", variables: []string{"MOOSE_JWT__ENFORCE_ON_ALL_INGEST_APIS"}, isFlag: true,
	}
	consumptionFlag = &setting{
		key: "jwt.enforce_on_all_consumptions_apis", variables: []string{"MOOSE_JWT__ENFORCE_ON_ALL_CONSUMPTIONS_APIS"}, isFlag: true,
	}

	ingestKey      = &setting{variables: []string{"MOOSE_INGEST_API_KEY"}, source: names.MooseIngest}
	consumptionKey = &setting{variables: []string{"MOOSE_CONSUMPTION_API_KEY"}, source: names.MooseConsumption}
	adminKey       = &setting{
		key: "authentication.admin_api_key", variables: []string{adminToken, "MOOSE_AUTHENTICATION__ADMIN_API_KEY"}, source: names.MooseAdmin,
	}

	pathPrefix = &setting{key: "http_server_config.path_prefix", variables: []string{"MOOSE_HTTP_SERVER_CONFIG__PATH_PREFIX"}}

	allSettings = []*setting{
		publicKey, issuer, audience, ingestFlag, consumptionFlag,
		ingestKey, consumptionKey, adminKey, pathPrefix,
	}
)

// settingOf returns nil for a variable that is no setting.
func settingOf(variable string) *setting {
	for _, setting := range allSettings {
		if slices.Contains(setting.variables, variable) {
			return setting
		}
	}
	return nil
}

// names tells a user where the setting goes.
func (s *setting) names() string {
	if s.key == "" {
		return s.variables[0]
	}
	return s.key + " or " + s.variables[0]
}

// value is a setting's value and where it was found.
type value struct {
	text, name, place string
}

func (v value) origin() string { return v.name + " in " + v.place }

func (v value) flag() (bool, error) {
	switch strings.ToLower(v.text) {
	case "true", "1", "yes", "on":
		return true, nil
	case "false", "0", "no", "off", "":
		return false, nil
	}
	return false, fmt.Errorf("%s is not a boolean: write true or false", v.origin())
}

func (v value) hashes() ([]string, error) {
	if v.text == "" {
		return nil, nil
	}
	if v.name == adminToken {
		// Taken for a key, a hash would let in whoever has seen it.
		if _, err := keyhash.Parse(v.text); err == nil {
			return nil, errors.New("this looks like a hash, but the variable takes the plain key: put a hash in MOOSE_AUTHENTICATION__ADMIN_API_KEY")
		}
		hash, err := keyhash.Of(v.text)
		if err != nil {
			return nil, fmt.Errorf("%w: `caddy authgate keygen` makes one", err)
		}
		return []string{hash.String()}, nil
	}
	var hashes []string
	for text := range strings.SplitSeq(strings.TrimSuffix(v.text, ","), ",") {
		hash, err := keyhash.Parse(text)
		if err != nil {
			return nil, err
		}
		if !slices.Contains(hashes, hash.String()) {
			hashes = append(hashes, hash.String())
		}
	}
	return hashes, nil
}

// Settings holds the value that won for each setting, unchecked.
type Settings map[*setting]value

// override lays one layer of variables over the project. An empty value clears
// a setting, so that blanking a key withdraws it, but it never turns off a flag.
func (p Settings) override(place string, lookup func(string) (string, bool)) {
	for _, setting := range allSettings {
		for _, name := range setting.variables {
			text, found := lookup(name)
			text = unquote(text)
			if found && (text != "" || !setting.isFlag) {
				p[setting] = value{text: text, name: name, place: place}
			}
			if text != "" {
				break
			}
		}
	}
}

// unquote drops outer spaces, and the quotes that `docker --env-file`
// and cmd.exe leave in a value.
func unquote(text string) string {
	text = strings.TrimSpace(text)
	if last := len(text) - 1; last > 0 && text[0] == text[last] && (text[0] == '"' || text[0] == '\'') {
		return strings.TrimSpace(text[1:last])
	}
	return text
}
