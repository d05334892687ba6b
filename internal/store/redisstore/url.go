package redisstore

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/authgate/authgate/internal/base/textfile"
)

var parameters = []string{"addr", "master_set", "sentinel_username", "sentinel_password", "ca_file", "cert_file", "key_file"}

// No error quotes the URL: one stray character puts a password in any part of it.
var errMalformed = errors.New("the Redis URL is malformed: write redis://[[user]:password@]host[:port][/database], " +
	"percent-encode special characters in passwords, and add more hosts with ?addr=host:port")

type account struct{ user, password string }

// target is what a URL says.
type target struct {
	scheme    string
	addresses []string
	database  int
	masterSet string

	account, sentinelAccount account

	caFile, certFile, keyFile string
	tls                       *tls.Config
}

// Check reports what is wrong with a URL or the files that it names. It does
// not use the network.
func Check(url string) error {
	_, err := loadTarget(url)
	return err
}

// Redacted returns the part of a URL that is fit for messages.
func Redacted(url string) string {
	t, err := parseURL(url)
	if err != nil {
		return "(an invalid Redis URL)"
	}
	text := t.scheme + "://" + t.addresses[0]
	if t.database != 0 {
		text += "/" + strconv.Itoa(t.database)
	}
	if t.masterSet != "" {
		text += "?master_set=" + t.masterSet
	}
	return text
}

func loadTarget(url string) (*target, error) {
	t, err := parseURL(url)
	if err == nil && t.encrypted() {
		t.tls, err = t.loadTLS()
	}
	return t, err
}

func (t *target) encrypted() bool { return t.scheme == "rediss" || t.scheme == "valkeys" }

// parseURL does not use rueidis.ParseURL, which quotes the URL in its errors,
// gives sentinels the port 6379, knows neither their account nor TLS files, and
// passes over a misspelt parameter.
func parseURL(text string) (*target, error) {
	u, err := url.Parse(text)
	if edge := textfile.Edge(text); err != nil && edge != "" {
		return nil, fmt.Errorf("the Redis URL %s: remove that", edge)
	}
	if err != nil || strings.Contains(text, "#") {
		return nil, errMalformed
	}
	if !slices.Contains([]string{"redis", "rediss", "valkey", "valkeys"}, u.Scheme) {
		return nil, errors.New("the Redis URL must start with redis:// or valkey://, or for TLS rediss:// or valkeys://")
	}
	query, err := parseQuery(u.RawQuery)
	if err != nil {
		return nil, err
	}
	t := &target{
		scheme:          u.Scheme,
		masterSet:       query.Get("master_set"),
		sentinelAccount: account{query.Get("sentinel_username"), query.Get("sentinel_password")},
		caFile:          query.Get("ca_file"),
		certFile:        query.Get("cert_file"),
		keyFile:         query.Get("key_file"),
	}
	if u.User != nil {
		password, given := u.User.Password()
		if !given {
			return nil, errors.New("the Redis URL needs a colon before the password: redis://:password@host or redis://user:password@host")
		}
		t.account = account{u.User.Username(), password}
	}
	if path := strings.TrimPrefix(u.Path, "/"); path != "" {
		database, err := strconv.ParseUint(path, 10, 31)
		if err != nil {
			return nil, errMalformed
		}
		t.database = int(database)
	}
	defaultPort := "6379"
	if t.masterSet != "" {
		defaultPort = "26379"
	}
	for _, host := range append([]string{u.Host}, query["addr"]...) {
		address, err := parseAddress(host, defaultPort)
		if err != nil {
			return nil, err
		}
		if !slices.Contains(t.addresses, address) {
			t.addresses = append(t.addresses, address)
		}
	}
	return t, t.checkCombination()
}

func parseQuery(text string) (url.Values, error) {
	// A plus sign is common in passwords, and a space is not.
	query, err := url.ParseQuery(strings.ReplaceAll(text, "+", "%2B"))
	if err != nil {
		return nil, errMalformed
	}
	for name, values := range query {
		switch {
		case !slices.Contains(parameters, name):
			return nil, fmt.Errorf("the Redis URL has an unknown parameter: it takes %s", strings.Join(parameters, ", "))
		case slices.Contains(values, ""):
			return nil, fmt.Errorf("the Redis URL has an empty %s: give it a value or remove it", name)
		case len(values) > 1 && name != "addr":
			return nil, fmt.Errorf("the Redis URL has more than one %s: keep one", name)
		}
	}
	return query, nil
}

func parseAddress(text, defaultPort string) (string, error) {
	u, err := url.Parse("//" + text)
	if err != nil || u.Host != text || u.Hostname() == "" || strings.Contains(text, ",") ||
		strings.Contains(u.Hostname(), ":") && text[0] != '[' {
		return "", errMalformed
	}
	port := cmp.Or(u.Port(), defaultPort)
	if number, err := strconv.ParseUint(port, 10, 16); err != nil || number == 0 {
		return "", errMalformed
	}
	return net.JoinHostPort(u.Hostname(), port), nil
}

func (t *target) checkCombination() error {
	switch {
	case t.masterSet == "" && t.sentinelAccount != account{}:
		return errors.New("the Redis URL has sentinel credentials but no master_set: add the name that the sentinels monitor")
	case t.masterSet == "" && len(t.addresses) > 1 && t.database != 0:
		return errors.New("the Redis URL has several addresses, which means a cluster, and a cluster has only database 0: remove the number, or add master_set for Sentinel")
	case !t.encrypted() && t.caFile+t.certFile+t.keyFile != "":
		return errors.New("the Redis URL names TLS files but does not use TLS: start it with rediss://")
	case (t.certFile == "") != (t.keyFile == ""):
		return errors.New("the Redis URL needs both cert_file and key_file, or neither")
	}
	return nil
}

func (t *target) loadTLS() (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if t.caFile != "" {
		certificates, err := os.ReadFile(t.caFile)
		if err != nil {
			return nil, fmt.Errorf("the Redis URL's ca_file: %w", err)
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(certificates) {
			return nil, fmt.Errorf("the Redis URL's ca_file: %s holds no PEM certificate", t.caFile)
		}
	}
	if t.certFile != "" {
		pair, err := tls.LoadX509KeyPair(t.certFile, t.keyFile)
		if err != nil {
			return nil, fmt.Errorf("the Redis URL's cert_file and key_file: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}

// tlsFor returns the TLS settings for one server. Clusters and sentinels often
// announce bare IP addresses; those must show a certificate for the URL's host name.
func (t *target) tlsFor(address string) *tls.Config {
	config := t.tls.Clone()
	config.ServerName = hostOf(address)
	named := hostOf(t.addresses[0])
	if net.ParseIP(config.ServerName) != nil && net.ParseIP(named) == nil && !slices.Contains(t.addresses, address) {
		config.ServerName = named
	}
	return config
}

func hostOf(address string) string {
	host, _, _ := net.SplitHostPort(address)
	return host
}
