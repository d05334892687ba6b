package config

import (
	"cmp"
	"errors"
	"fmt"
	"os"

	"github.com/authgate/authgate/internal/base/moose"
	"github.com/authgate/authgate/internal/base/names"
)

// resolveMoose imports the project that g.Moose names, if it names one, and
// checks that a caller can get in.
func (g *Gateway) resolveMoose() (warnings []string, err error) {
	if g.Moose == nil {
		return nil, nil
	}
	project, warnings, err := g.importMoose(os.LookupEnv)
	if err != nil {
		return nil, err
	}
	if err := project.CheckPublicKey(); err != nil {
		return nil, fmt.Errorf("moose: %w", err)
	}
	if len(g.JWT)+len(g.APIKeys)+len(g.Apps) == 0 && g.APIKeysFile == "" {
		return nil, errors.New("moose: there is no way to authenticate, since the project has no JWT settings and no key: " +
			"check the folder, or set MOOSE_INGEST_API_KEY or MOOSE_CONSUMPTION_API_KEY")
	}
	return warnings, nil
}

// importMoose adds the project's sources and routes.
func (g *Gateway) importMoose(getenv func(string) (string, bool)) (project *moose.Project, warnings []string, err error) {
	settings, warnings, err := moose.Read(g.Moose.Folder, getenv)
	if err != nil {
		return nil, nil, fmt.Errorf("moose: %w", err)
	}
	if err := g.Moose.expandAdminKey(); err != nil {
		return nil, nil, err
	}
	if project, err = settings.Project(g.Moose.AdminKey); err != nil {
		return nil, nil, fmt.Errorf("moose: %w", err)
	}
	if err := g.checkAllowed(project); err != nil {
		return nil, nil, err
	}
	if jwt := project.JWT; jwt != nil {
		g.JWT = append(g.JWT, JWT{
			Name:       names.MooseJWT,
			Key:        jwt.Key,
			Issuers:    []string{jwt.Issuer},
			Audiences:  []string{jwt.Audience},
			Algorithms: []string{moose.Algorithm},
		})
	}
	for _, class := range project.Keyed() {
		g.APIKeys = append(g.APIKeys, APIKey{Name: class.Source, Hashes: class.Hashes})
	}
	classes := newMooseClasses(project)
	warnings = append(warnings, classes.warnings(g.Routes)...)
	g.Routes = classes.merge(g.Routes)
	for i, warning := range warnings {
		warnings[i] = "moose: " + warning
	}
	return project, warnings, nil
}

// expandAdminKey replaces the placeholders in the config's own hashes, and checks them.
func (m *Moose) expandAdminKey() error {
	if len(m.AdminKey) == 0 {
		return nil
	}
	var e expander
	at := top.Option("moose").Option("admin_key")
	e.all(at, m.AdminKey)
	return cmp.Or(e.err, at.Wrap(validateHashes(m.AdminKey)))
}

// checkAllowed explains an allow of a Moose source that the project lacks.
func (g *Gateway) checkAllowed(project *moose.Project) error {
	if g.APIKeysFile != "" {
		return nil // the name may be in the file
	}
	for i, route := range g.Routes {
		if err := project.CheckSources(route.Allow); err != nil {
			return route.place(i).Option("allow").Wrap(err)
		}
	}
	return nil
}
