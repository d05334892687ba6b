package config

import (
	"errors"
	"net/url"
	"regexp"
	"strings"

	"golang.org/x/net/publicsuffix"
)

// canonicalOrigin spells an origin as browsers send it.
func canonicalOrigin(origin string) (string, error) {
	if origin == "*" {
		return origin, nil
	}
	u, err := url.Parse(strings.ToLower(strings.TrimSuffix(origin, "/")))
	if err != nil || u.Host == "" || u.Scheme+"://"+u.Host != u.String() {
		return "", errors.New("an origin is a scheme and a host without a path, and a * may only be the host's first label: write it like https://app.example.com or https://*.preview.example.com")
	}
	if strings.Contains(u.Host, "*") {
		if err := validateWildcard(u.Hostname()); err != nil {
			return "", err
		}
	}
	defaultPort := map[string]string{"http": ":80", "https": ":443"}[u.Scheme]
	return strings.TrimSuffix(u.String(), defaultPort), nil
}

// wildcardHost ends in a label that starts with a letter, which no address does.
var wildcardHost = regexp.MustCompile(`^\*\.((?:[a-z0-9_-]+\.)*[a-z][a-z0-9-]*)$`)

func validateWildcard(host string) error {
	match := wildcardHost.FindStringSubmatch(host)
	if match == nil {
		return errors.New("a * stands for one whole label, the first, before a domain name: write it like https://*.preview.example.com, or * alone for any origin")
	}
	domain := match[1]
	if suffix, icann := publicsuffix.PublicSuffix(domain); domain != "localhost" && suffix == domain && (icann || !strings.Contains(domain, ".")) {
		return errors.New("the * stands directly before an ending such as com or co.uk, so the wildcard would cover strangers' sites: write your own domain after it, as in https://*.example.com")
	}
	return nil
}
