// Package moose owns the reading of a Moose project: where its settings stand,
// which of them wins, and what is wrong with them.
package moose

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/base/keys"
	"github.com/authgate/authgate/internal/base/names"
)

// Algorithm is the one that Moose verifies JWTs with.
const Algorithm = "RS256"

// Project is what a project's settings say about who may call it.
type Project struct {
	// JWT is nil if the project has no JWT settings.
	JWT *JWT

	Ingest, Consumption, Admin Class

	// Prefix stands before the paths, as "/a/b", or is empty.
	Prefix string
}

// JWT is the issuer whose tokens a project accepts.
type JWT struct {
	Key, Issuer, Audience string

	keyOrigin string
}

// Class is a group of paths that accept the same credentials.
type Class struct {
	// Source is the name of its API key. Without Hashes, it has none.
	Source string
	Hashes []string
	// Setting tells a user where that key goes.
	Setting string
	// EnforceJWT shuts the key out.
	EnforceJWT bool
}

// Project checks the settings. adminHashes, if there are any, replace the admin
// key of all layers.
func (p Settings) Project(adminHashes []string) (*Project, error) {
	if len(adminHashes) > 0 {
		p = maps.Clone(p)
		p[adminKey] = value{text: strings.Join(adminHashes, ","), name: "admin_key", place: "the moose block"}
	}
	jwt, jwtErr := p.jwt()
	ingest, ingestErr := p.class(ingestKey)
	consumption, consumptionErr := p.class(consumptionKey)
	admin, adminErr := p.class(adminKey)
	prefix, prefixErr := p.prefix()
	// The later ones may only follow from the first.
	err := cmp.Or(jwtErr, ingestErr, consumptionErr, adminErr, prefixErr)
	if err != nil {
		return nil, err
	}
	if ingest.EnforceJWT, err = p.enforces(ingestFlag, jwt); err != nil {
		return nil, err
	}
	if consumption.EnforceJWT, err = p.enforces(consumptionFlag, jwt); err != nil {
		return nil, err
	}
	return &Project{JWT: jwt, Ingest: ingest, Consumption: consumption, Admin: admin, Prefix: prefix}, nil
}

func (p Settings) jwt() (*JWT, error) {
	var missing []string
	parts := []*setting{publicKey, issuer, audience}
	for _, part := range parts {
		switch v := p[part]; {
		case v.text == "" && v.name != "":
			missing = append(missing, fmt.Sprintf("%s, which is empty", v.origin()))
		case v.text == "":
			missing = append(missing, part.names())
		case v.text == "*":
			// Moose compares it as text; the gateway would take it for "any".
			return nil, fmt.Errorf("%s is *, which is no wildcard in Moose: write the value that your tokens have", v.origin())
		}
	}
	switch len(missing) {
	case len(parts):
		return nil, nil
	case 0:
		return &JWT{Key: p[publicKey].text, Issuer: p[issuer].text, Audience: p[audience].text, keyOrigin: p[publicKey].origin()}, nil
	}
	return nil, errors.New("the JWT settings are incomplete: set " + strings.Join(missing, ", and "))
}

func (p Settings) class(key *setting) (Class, error) {
	hashes, err := p[key].hashes()
	if err != nil {
		return Class{}, fmt.Errorf("%s: %w", p[key].origin(), err)
	}
	return Class{Source: key.source, Hashes: hashes, Setting: key.names()}, nil
}

func (p Settings) enforces(flag *setting, jwt *JWT) (bool, error) {
	on, err := p[flag].flag()
	if on && jwt == nil {
		return false, fmt.Errorf("%s asks for JWTs, but there are no JWT settings: set jwt.secret, jwt.issuer and jwt.audience, or remove the flag", p[flag].origin())
	}
	return on, err
}

var prefixForm = regexp.MustCompile(`^(/[\w~-][\w.~-]*)*$`)

func (p Settings) prefix() (string, error) {
	v := p[pathPrefix]
	inner := strings.Trim(v.text, "/")
	prefix := strings.TrimSuffix("/"+inner, "/")
	if !prefixForm.MatchString(prefix) {
		return "", fmt.Errorf("%s is not a plain path: write it like /v1, with letters, digits and - _ . ~", v.origin())
	}
	if first, _, _ := strings.Cut(strings.ToLower(inner), "/"); first == "admin" || first == "ingest" {
		return "", fmt.Errorf("%s starts with /admin or /ingest, so one path could lie in two classes: choose another prefix", v.origin())
	}
	return prefix, nil
}

func (p *Project) classes() []Class { return []Class{p.Ingest, p.Consumption, p.Admin} }

// Keyed lists the classes that have an API key.
func (p *Project) Keyed() []Class {
	return slices.DeleteFunc(p.classes(), func(c Class) bool { return c.Hashes == nil })
}

// CheckSources refuses a name that Moose has for a source and this project lacks.
func (p *Project) CheckSources(sources []string) error {
	const lacks = "the Moose project has no source %s: set %s, or remove the name"
	if p.JWT == nil && slices.Contains(sources, names.MooseJWT) {
		return fmt.Errorf(lacks, names.MooseJWT, publicKey.names())
	}
	for _, class := range p.classes() {
		if class.Hashes == nil && slices.Contains(sources, class.Source) {
			return fmt.Errorf(lacks, class.Source, class.Setting)
		}
	}
	return nil
}

// CheckPublicKey names the origin of a bad key, which a jwt block cannot.
func (p *Project) CheckPublicKey() error {
	if p.JWT == nil {
		return nil
	}
	found, _, err := keys.Parse([]byte(p.JWT.Key))
	if err == nil && !slices.ContainsFunc(found, func(key keys.Key) bool { return key.Fits(Algorithm) }) {
		err = errors.New("the key cannot verify " + Algorithm + ", which Moose uses: give the issuer's RSA public key")
	}
	if err != nil {
		return fmt.Errorf("%s: %w", p.JWT.keyOrigin, err)
	}
	return nil
}
