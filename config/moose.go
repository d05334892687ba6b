package config

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/base/keys"
	"github.com/authgate/authgate/internal/base/names"
)

const mooseAlgorithm = "RS256"

// importMoose adds the sources and routes of the project that g.Moose names.
func (g *Gateway) importMoose(getenv func(string) (string, bool)) (warnings []string, err error) {
	project, warnings, err := readMooseProject(g.Moose.Folder, getenv)
	if err != nil {
		return nil, fmt.Errorf("moose: %w", err)
	}
	if err := project.replaceAdminKey(g.Moose.AdminKey); err != nil {
		return nil, err
	}
	issuer, jwtErr := project.jwt()
	apiKeys, keysErr := project.apiKeys()
	classes, classesErr := project.classes(issuer != nil)
	// The later ones may only follow from the first.
	for _, err := range []error{jwtErr, keysErr, classesErr} {
		if err != nil {
			return nil, fmt.Errorf("moose: %w", err)
		}
	}
	if err := project.checkAllowed(g); err != nil {
		return nil, err
	}
	if issuer != nil {
		g.JWT, g.Moose.publicKey = append(g.JWT, *issuer), project[moosePublicKey]
	}
	g.APIKeys = append(g.APIKeys, apiKeys...)
	warnings = append(warnings, classes.warnings(g.Routes)...)
	g.Routes = classes.merge(g.Routes)
	for i, warning := range warnings {
		warnings[i] = "moose: " + warning
	}
	return warnings, nil
}

// checkPublicKey names the origin of a bad key, which its jwt block cannot.
func (m *Moose) checkPublicKey() error {
	if m.publicKey.text == "" {
		return nil
	}
	found, _, err := keys.Parse([]byte(m.publicKey.text))
	if err == nil && !slices.ContainsFunc(found, func(key keys.Key) bool { return key.Fits(mooseAlgorithm) }) {
		err = errors.New("the key cannot verify " + mooseAlgorithm + ", which Moose uses: give the issuer's RSA public key")
	}
	if err != nil {
		return fmt.Errorf("moose: %s: %w", m.publicKey.origin(), err)
	}
	return nil
}

// replaceAdminKey lays the config's own hashes, if it has any, over all layers.
func (p mooseProject) replaceAdminKey(hashes []string) error {
	if len(hashes) == 0 {
		return nil
	}
	var e expander
	at := top.Option("moose").Option("admin_key")
	e.all(at, hashes)
	p[mooseAdminKey] = mooseValue{text: strings.Join(hashes, ","), name: "admin_key", place: "the moose block"}
	return cmp.Or(e.err, at.Wrap(validateHashes(hashes)))
}

// checkAllowed explains an allow of a Moose source that the project lacks.
func (p mooseProject) checkAllowed(g *Gateway) error {
	if g.APIKeysFile != "" {
		return nil // the name may be in the file
	}
	for i, route := range g.Routes {
		for _, setting := range []*mooseSetting{moosePublicKey, mooseIngestKey, mooseConsumptionKey, mooseAdminKey} {
			if source := cmp.Or(setting.source, names.MooseJWT); p[setting].text == "" && slices.Contains(route.Allow, source) {
				return route.place(i).Option("allow").Errorf("the Moose project has no source %s: set %s, or remove the name", source, setting.names())
			}
		}
	}
	return nil
}

// jwt returns nil if the project has no JWT settings.
func (p mooseProject) jwt() (*JWT, error) {
	var missing []string
	parts := []*mooseSetting{moosePublicKey, mooseIssuer, mooseAudience}
	for _, part := range parts {
		switch value := p[part]; {
		case value.text == "" && value.name != "":
			missing = append(missing, fmt.Sprintf("%s, which is empty", value.origin()))
		case value.text == "":
			missing = append(missing, part.names())
		case value.text == "*":
			// Moose compares it as text; the gateway would take it for "any".
			return nil, fmt.Errorf("%s is *, which is no wildcard in Moose: write the value that your tokens have", value.origin())
		}
	}
	switch len(missing) {
	case len(parts):
		return nil, nil
	case 0:
		return &JWT{
			Name:       names.MooseJWT,
			Key:        p[moosePublicKey].text,
			Issuers:    []string{p[mooseIssuer].text},
			Audiences:  []string{p[mooseAudience].text},
			Algorithms: []string{mooseAlgorithm},
		}, nil
	}
	return nil, errors.New("the JWT settings are incomplete: set " + strings.Join(missing, ", and "))
}

func (p mooseProject) apiKeys() ([]APIKey, error) {
	var keys []APIKey
	for _, setting := range []*mooseSetting{mooseIngestKey, mooseConsumptionKey, mooseAdminKey} {
		value := p[setting]
		if value.text == "" {
			continue
		}
		hashes, err := value.hashes()
		if err != nil {
			return nil, fmt.Errorf("%s: %w", value.origin(), err)
		}
		keys = append(keys, APIKey{Name: setting.source, Hashes: hashes})
	}
	return keys, nil
}
