package redisstore

import (
	"crypto/tls"
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/redis/rueidis"
)

func TestURLs(t *testing.T) {
	for url, want := range map[string]target{
		"redis://host":               {scheme: "redis", addresses: []string{"host:6379"}},
		"valkeys://[::1]:7000/":      {scheme: "valkeys", addresses: []string{"[::1]:7000"}},
		"redis://u:p%2F@host/3":      {scheme: "redis", addresses: []string{"host:6379"}, database: 3, account: account{"u", "p/"}},
		"valkey://a?addr=b:1&addr=a": {scheme: "valkey", addresses: []string{"a:6379", "b:1"}},
		"redis://:p@a/1?master_set=m&addr=b&sentinel_username=s&sentinel_password=x+y": {
			scheme: "redis", addresses: []string{"a:26379", "b:26379"}, database: 1, masterSet: "m",
			account: account{"", "p"}, sentinelAccount: account{"s", "x+y"},
		},
	} {
		if got, err := parseURL(url); err != nil || !reflect.DeepEqual(*got, want) {
			t.Errorf("%s: got %+v, %v", url, got, err)
		}
	}
}

func TestBadURLs(t *testing.T) {
	for url, want := range map[string]string{
		"":                               "must start with",
		"http://:hunter2@host":           "must start with",
		"hunter2:x@host":                 "must start with",
		"redis://":                       "malformed",
		"redis://:hunter2%zz@host":       "malformed",
		"redis://u:hunter2/x@host":       "malformed",
		"redis://u:1/hunter2@host":       "malformed",
		"redis://u:1#hunter2@host":       "malformed",
		"redis://u:1?hunter2@host":       "unknown parameter",
		"redis://hunter2@host":           "colon",
		"redis://host:0":                 "malformed",
		"redis://host:70000":             "malformed",
		"redis://host/-1":                "malformed",
		"redis://a,b":                    "addr=",
		"redis://a?addr=:hunter2@b":      "malformed",
		"redis://a?addr=b;c":             "malformed",
		"redis://a?password=hunter2":     "unknown parameter",
		"redis://a?master_set=":          "empty master_set",
		"rediss://a?ca_file=x&ca_file=y": "more than one ca_file",
		"redis://a/1?addr=b":             "only database 0",
		"redis://a?ca_file=x":            "rediss://",
		"rediss://a?cert_file=x":         "both",
		"rediss://a?ca_file=missing":     "open missing",
		"rediss://a?ca_file=url.go":      "no PEM certificate",

		"redis://a?sentinel_password=hunter2":         "no master_set",
		"rediss://a?cert_file=url.go&key_file=url.go": "cert_file and key_file",
	} {
		err := Check(url)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error()+Redacted(url), "hunter2") {
			t.Errorf("%s: got %v and %s, want %q and no password", url, err, Redacted(url), want)
		}
	}
}

func TestRedacted(t *testing.T) {
	got := Redacted("rediss://u:hunter2@host/2?master_set=m&sentinel_password=hunter2")
	if want := "rediss://host:26379/2?master_set=m"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestCertificateNames(t *testing.T) {
	for _, c := range []struct{ first, server, want string }{
		{"name:1", "name:1", "name"},
		{"name:1", "other:1", "other"},
		{"name:1", "192.0.2.2:1", "name"},
		{"192.0.2.1:1", "192.0.2.2:1", "192.0.2.2"},
	} {
		to := target{addresses: []string{c.first}, tls: &tls.Config{}}
		if got := to.tlsFor(c.server).ServerName; got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

func TestAnEchoedPasswordIsRemoved(t *testing.T) {
	for _, reply := range []string{"NOPERM not with hunter2-long", "NOPERM unknown, with args beginning with: 'hunter2"} {
		err := account{password: "hunter2-long"}.explain(errors.Join(errors.New(reply), rueidis.ErrNoCache))
		if strings.Contains(err.Error(), "hunter2") {
			t.Error(err)
		}
	}
}
