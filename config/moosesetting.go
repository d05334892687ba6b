package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/base/keyhash"
	"github.com/authgate/authgate/internal/base/names"
)

// mooseSetting is one setting under all of its names.
type mooseSetting struct {
	key       string   // in moose.config.toml, with its section
	variables []string // in one layer, the first wins
	source    string   // the API key that it defines, if any
	isFlag    bool
}

// mooseAdminToken is the one variable that holds a key and not its hash.
const mooseAdminToken = "MOOSE_ADMIN_TOKEN"

var (
	moosePublicKey = &mooseSetting{key: "jwt.secret", variables: []string{"MOOSE_JWT_PUBLIC_KEY", "MOOSE_JWT__SECRET"}}
	mooseIssuer    = &mooseSetting{key: "jwt.issuer", variables: []string{"MOOSE_JWT_ISSUER", "MOOSE_JWT__ISSUER"}}
	mooseAudience  = &mooseSetting{key: "jwt.audience", variables: []string{"MOOSE_JWT_AUDIENCE", "MOOSE_JWT__AUDIENCE"}}

	mooseIngestFlag = &mooseSetting{
		key: "jwt.enforce_on_all_ingest_apis", variables: []string{"MOOSE_JWT__ENFORCE_ON_ALL_INGEST_APIS"}, isFlag: true,
	}
	mooseConsumptionFlag = &mooseSetting{
		key: "jwt.enforce_on_all_consumptions_apis", variables: []string{"MOOSE_JWT__ENFORCE_ON_ALL_CONSUMPTIONS_APIS"}, isFlag: true,
	}

	mooseIngestKey      = &mooseSetting{variables: []string{"MOOSE_INGEST_API_KEY"}, source: names.MooseIngest}
	mooseConsumptionKey = &mooseSetting{variables: []string{"MOOSE_CONSUMPTION_API_KEY"}, source: names.MooseConsumption}
	mooseAdminKey       = &mooseSetting{
		key: "authentication.admin_api_key", variables: []string{mooseAdminToken, "MOOSE_AUTHENTICATION__ADMIN_API_KEY"}, source: names.MooseAdmin,
	}

	moosePathPrefix = &mooseSetting{key: "http_server_config.path_prefix", variables: []string{"MOOSE_HTTP_SERVER_CONFIG__PATH_PREFIX"}}

	mooseSettings = []*mooseSetting{
		moosePublicKey, mooseIssuer, mooseAudience, mooseIngestFlag, mooseConsumptionFlag,
		mooseIngestKey, mooseConsumptionKey, mooseAdminKey, moosePathPrefix,
	}
)

// mooseSettingOf returns nil for a variable that is no setting.
func mooseSettingOf(variable string) *mooseSetting {
	for _, setting := range mooseSettings {
		if slices.Contains(setting.variables, variable) {
			return setting
		}
	}
	return nil
}

// names tells a user where the setting goes.
func (s *mooseSetting) names() string {
	if s.key == "" {
		return s.variables[0]
	}
	return s.key + " or " + s.variables[0]
}

// mooseValue is a setting's value and where it was found.
type mooseValue struct {
	text, name, place string
}

func (v mooseValue) origin() string { return v.name + " in " + v.place }

func (v mooseValue) flag() (bool, error) {
	switch strings.ToLower(v.text) {
	case "true", "1", "yes", "on":
		return true, nil
	case "false", "0", "no", "off", "":
		return false, nil
	}
	return false, fmt.Errorf("%s is not a boolean: write true or false", v.origin())
}

func (v mooseValue) hashes() ([]string, error) {
	if v.name == mooseAdminToken {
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

// mooseProject holds the value that won for each setting.
type mooseProject map[*mooseSetting]mooseValue

// override lays one layer of variables over the project. An empty value clears
// a setting, so that blanking a key withdraws it, but it never turns off a flag.
func (p mooseProject) override(place string, lookup func(string) (string, bool)) {
	for _, setting := range mooseSettings {
		for _, name := range setting.variables {
			text, found := lookup(name)
			text = unquoteMooseValue(text)
			if found && (text != "" || !setting.isFlag) {
				p[setting] = mooseValue{text: text, name: name, place: place}
			}
			if text != "" {
				break
			}
		}
	}
}

// unquoteMooseValue drops outer spaces, and the quotes that `docker --env-file`
// and cmd.exe leave in a value.
func unquoteMooseValue(text string) string {
	text = strings.TrimSpace(text)
	if last := len(text) - 1; last > 0 && text[0] == text[last] && (text[0] == '"' || text[0] == '\'') {
		return strings.TrimSpace(text[1:last])
	}
	return text
}
