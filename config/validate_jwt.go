package config

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/base/keys"
	"github.com/authgate/authgate/internal/base/loaderr"
	"github.com/authgate/authgate/internal/base/names"
)

const second = Duration(time.Second)

// Remote reports whether keys are fetched, from JWKSURL or by discovery.
func (j JWT) Remote() bool {
	return j.JWKSURL != "" || !j.hasKeys() && !j.onlyIntrospects()
}

func (j JWT) hasKeys() bool { return j.Key != "" || len(j.KeyFiles) > 0 || j.hasSecret() }

// mayDiscover also holds for an issuer that is missing or not yet known.
func (j JWT) mayDiscover() bool {
	return len(j.Issuers) == 0 || hasPlaceholder(j.Issuers[0]) || strings.Contains(j.Issuers[0], "://")
}

func (j JWT) hasSecret() bool { return j.Secret != "" || j.SecretBase64 != "" }

func (j JWT) place(i int) loaderr.Place {
	return top.Item("jwt", i, names.Printable(cmp.Or(j.Name, defaultJWTName)))
}

func (j JWT) validate(at loaderr.Place) error {
	return cmp.Or(
		at.Option("issuer").Wrap(validateAccepted(j.Issuers, "iss")),
		at.Option("audience").Wrap(validateAccepted(j.Audiences, "aud")),
		j.validateIntrospect(at),
		j.validateKeySources(at),
		at.Option("algorithms").Wrap(j.validateAlgorithms()),
		j.validateTokenHeaders(at),
		at.Option("json_claim").Wrap(j.validateJSONClaims()),
		at.Option("user_claim").Wrap(validateValues(j.UserClaims)),
		at.Option("roles_claim").Wrap(validateValues(j.RolesClaims)),
		at.Option("scopes_claim").Wrap(validateValues(j.ScopesClaims)),
		validateRules(j.Require, at, nil),
		at.Option("rotate").Wrap(j.Rotate.validate(j)),
	)
}

func validateAccepted(values []string, claim string) error {
	switch {
	case len(values) == 0 || slices.Contains(values, ""):
		return errors.New(`a value is required: write the "` + claim + `" of your tokens, or * to accept any`)
	case len(values) > 1 && slices.Contains(values, "*"):
		return errors.New("* accepts any, so the other values would check nothing: remove * or them")
	}
	return nil
}

func (j JWT) validateKeySources(at loaderr.Place) error {
	switch {
	case j.Secret != "" && j.SecretBase64 != "":
		return at.Errorf("secret and secret_base64 are two spellings of one setting: keep one")
	case slices.Contains(j.KeyFiles, ""):
		return at.Option("key_file").Errorf("a path is empty: remove it")
	case !j.Remote() && (j.Refresh != 0 || j.MaxStale != 0) && j.Introspect != nil:
		return at.Errorf("refresh and max_stale are for fetched keys, and this block fetches none: remove them, or set cache in introspect")
	case !j.Remote() && (j.CAFile != "" || j.AllowHTTP || j.Refresh != 0 || j.MaxStale != 0) && j.Introspect == nil:
		return at.Errorf("ca_file, allow_http, refresh and max_stale are for fetched keys, and this block fetches none: remove them, or add jwks_url")
	case j.Remote() && j.JWKSURL == "" && !j.mayDiscover():
		return at.Errorf("there is no key, and the first issuer is not a URL to discover keys from: add key, key_file, jwks_url or secret")
	case j.Refresh != 0 && j.Refresh < second:
		return at.Option("refresh").Errorf("write 1s or more")
	case j.MaxStale != 0 && j.MaxStale < j.Refresh:
		return at.Option("max_stale").Errorf("keys would run out before each refresh: write at least as much as refresh")
	}
	return nil
}

func (j JWT) validateAlgorithms() error {
	for _, alg := range j.Algorithms {
		if !slices.Contains(keys.Algorithms(), alg) {
			return errors.New("choose from " + strings.Join(keys.Algorithms(), ", "))
		}
		if strings.HasPrefix(alg, "HS") && !j.hasSecret() {
			return errors.New(alg + " needs secret or secret_base64")
		}
	}
	return nil
}

func (j JWT) validateTokenHeaders(block loaderr.Place) error {
	signsAsIssuer := j.Rotate != nil && (j.hasSecret() || j.Rotate.SigningKeyFile != "")
	for i, h := range j.TokenHeaders {
		switch at := block.Item("token_header", i, ""); {
		case h.Name == "" || hasPlaceholder(h.Name) || len(h.Values) == 0 || slices.Contains(h.Values, ""):
			return at.Errorf("write a parameter's name and its accepted values, as in `token_header typ at+jwt`")
		case slices.Contains(h.Values, "*"):
			return at.Errorf("* is no wildcard here: write the values that your tokens have")
		case slices.ContainsFunc(j.TokenHeaders[:i], func(other TokenHeader) bool { return other.Name == h.Name }):
			return at.Errorf("this name stands twice: write all its accepted values on one line")
		case h.Name == "alg":
			return at.Errorf("alg has an option of its own: use algorithms")
		case h.Name == "crit":
			return at.Errorf("a token with crit never passes: remove the line")
		case h.Name == "kid" && signsAsIssuer:
			return at.Errorf("a successor has the kid of the key that signs it, so the block could refuse its own: remove the line, and give the block only the keys that count")
		}
	}
	return nil
}

func (j JWT) validateJSONClaims() error {
	for _, path := range j.JSONClaims {
		if slices.Contains([]string{"iss", "aud", "exp", "nbf", "iat", "jti", claims.Ours}, path) {
			return errors.New(path + " is read only as it was sent, so it cannot be opened: remove it")
		}
	}
	return validateValues(j.JSONClaims)
}

func (r *Rotate) validate(block JWT) error {
	switch {
	case r == nil:
		return nil
	case r.Lifetime < second:
		return errors.New("write the lifetime of each successor, 1s or more, as in `rotate 1h`")
	case r.Before > r.Lifetime:
		return errors.New("before is longer than the lifetime: shorten it")
	case r.SigningKeyFile != "" && block.hasSecret():
		return errors.New("successors are signed with the block's secret, so signing_key_file would do nothing: remove one")
	case r.ChainClaim != "jti" && claims.Reserved(r.ChainClaim) && r.ChainClaim != "sid",
		slices.Contains(slices.Concat(block.UserClaims, block.RolesClaims, block.ScopesClaims, block.JSONClaims), r.ChainClaim):
		return errors.New("chain_claim gets a random value, and this claim has another meaning: choose one such as jti")
	}
	return nil
}
