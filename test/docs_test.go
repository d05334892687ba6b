package test

import (
	"crypto/rand"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

var (
	caddyfileFence    = regexp.MustCompile("(?ms)^[ \t]*```caddyfile\n(.*?)^[ \t]*```")
	keysFileFence     = regexp.MustCompile("(?ms)^```toml\n([^`]*\\[keys\\.[^`]*)^```")
	authgateDirective = regexp.MustCompile(`(?m)^\s*authgate\b`)
	startsWithAddress = regexp.MustCompile(`\A(\s*#.*\n)*\s*([{(]|localhost|\S*[.:])`)
	namedVariable     = regexp.MustCompile(`\{(?:env\.|\$)(\w+)\}`)
	namedFiles        = regexp.MustCompile(`(?m)^[ \t]*(\w+_file|moose|store file|output file)((?:[ \t]+[^\s#{]+)+)|\{file\.([^}]+)\}`)
)

// TestDocs runs "caddy validate" and "caddy authgate check" on every ```caddyfile
// block of README.md and docs/*.md, on Caddyfile.example, and on every Caddyfile
// under examples/.
//
// A block with an authgate directive is a whole Caddyfile if it starts with an
// address, a snippet or global options, and otherwise the inside of a site. A
// block without one is a fragment. It must load in one of the places that
// wrappings lists; beside it stand a jwt and an api_key, both named sample_….
// Give a block that is not meant to load, such as a grammar, another language.
//
// Variables and files are supplied by their names: see sampleValue and
// sampleFile. {$NAME:default} keeps its default. An absolute path is moved below
// the working folder. An example starts from a copy of its own folder, and a
// keys file is the page's first ```toml block with a [keys.…] table, if any.
func TestDocs(t *testing.T) {
	t.Parallel()
	root := os.DirFS("..")
	read := func(name string) string {
		data, err := fs.ReadFile(root, name)
		harness.Must(t, err)
		return strings.ReplaceAll(string(data), "\r\n", "\n")
	}
	check := func(name, text, page string, folder fs.FS) {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			validateSample(t, text, page, folder)
		})
	}
	pages, err := fs.Glob(root, "docs/*.md")
	harness.Must(t, err)
	for _, name := range append(pages, "README.md") {
		page := read(name)
		blocks := caddyfileFence.FindAllStringSubmatchIndex(page, -1)
		if len(blocks) != strings.Count(strings.ToLower(page), "```caddyfile") {
			t.Errorf("%s has a block that would be missed: open it with ```caddyfile alone, and close it", name)
		}
		for _, at := range blocks {
			check(fmt.Sprintf("%s:%d", name, 1+strings.Count(page[:at[0]], "\n")), page[at[2]:at[3]], page, nil)
		}
	}
	check("Caddyfile.example", read("Caddyfile.example"), "", nil)
	harness.Must(t, fs.WalkDir(root, "examples", func(name string, _ fs.DirEntry, err error) error {
		if base := path.Base(name); base == "Caddyfile" || base == "Caddyfile.example" {
			check(name, read(name), "", os.DirFS(filepath.Join("..", path.Dir(name))))
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	}))
}

func validateSample(t *testing.T, text, page string, folder fs.FS) {
	t.Helper()
	s := harness.NewServer(t)
	if folder != nil {
		harness.Must(t, os.CopyFS(s.Dir, folder))
	}
	text = supplyFiles(s, text, page)
	for _, match := range namedVariable.FindAllStringSubmatch(text, -1) {
		s.Env = append(s.Env, match[1]+"="+sampleValue(t, match[1]))
	}
	if regexp.MustCompile(`(?m)^\s*moose\b`).MatchString(text) {
		s.Env = append(s.Env, "MOOSE_INGEST_API_KEY="+sampleValue(t, "hash"), "MOOSE_JWT_PUBLIC_KEY="+sampleValue(t, "pem"),
			"MOOSE_JWT_ISSUER="+testkit.Issuer, "MOOSE_JWT_AUDIENCE="+testkit.Audience,
			"MOOSE_CONSUMPTION_API_KEY="+sampleValue(t, "hash"), "MOOSE_ADMIN_TOKEN="+sampleValue(t, "token"))
	}
	var failures error
	for _, caddyfile := range wrappings(t, text) {
		s.Write("Caddyfile", caddyfile)
		_, err := s.Caddy("validate", "--config", "Caddyfile")
		if err == nil {
			if report, err := s.Caddy("authgate", "check"); err != nil {
				t.Errorf("check objects to this:\n%s\n%s%v", text, report, err)
			}
			return
		}
		failures = errors.Join(failures, err)
	}
	t.Errorf("this does not load:\n%s\n%v", text, failures)
}

// wrappings lists the Caddyfiles that a block may stand for.
func wrappings(t *testing.T, text string) []string {
	inSite := func(directives string) string { return ":8080 {\n" + directives + "\n}\n" }
	if authgateDirective.MatchString(text) {
		if startsWithAddress.MatchString(text) {
			return []string{text}
		}
		return []string{inSite(text)}
	}
	key := testkit.KeyFor(t, "RS256")
	directive := func(options, jwtOptions string) string {
		return "authgate {\n" + harness.NamedJWTBlock("sample_jwt", key, jwtOptions) + "api_key sample_key " + sampleValue(t, "hash") + "\n" + options + "\n}\n"
	}
	return []string{
		inSite(directive(text, "")),                      // options of the gateway
		inSite(directive("", text)),                      // of a jwt block
		inSite(directive("route /* {\n"+text+"\n}", "")), // of a route
		inSite(directive("", "") + text),                 // other directives of the site
		text + inSite(directive("", "")),                 // global options, in their braces
	}
}

// supplyFiles writes the files that text names, and returns it with relative paths.
func supplyFiles(s *harness.Server, text, page string) string {
	return namedFiles.ReplaceAllStringFunc(text, func(found string) string {
		match := namedFiles.FindStringSubmatch(found)
		option, names := match[1], strings.Fields(match[2]+match[3])
		for i, name := range names {
			names[i] = "." + path.Clean("/"+name)
			if _, err := os.Stat(s.Path(names[i])); err == nil || option == "store file" || option == "output file" {
				continue
			}
			if option == "moose" {
				harness.Must(s.T, os.MkdirAll(s.Path(names[i]), 0o700))
				continue
			}
			s.Write(names[i], sampleFile(s.T, option, name, page))
		}
		if option == "" {
			return "{file." + names[0] + "}"
		}
		return option + " " + strings.Join(names, " ")
	})
}

func sampleFile(t *testing.T, option, name, page string) string {
	switch option {
	case "key_file":
		return testkit.KeyFor(t, "RS256").PublicPEM
	case "signing_key_file":
		return testkit.KeyFor(t, "RS256").PrivatePEM
	case "ca_file":
		return sampleCertificate(t)
	case "api_keys_file":
		if match := keysFileFence.FindStringSubmatch(page); match != nil {
			return match[1]
		}
		return fmt.Sprintf("[keys.sample_filed]\nhashes = [%q]\n", sampleValue(t, "hash"))
	}
	return sampleValue(t, path.Base(name))
}

// sampleValue goes by the words in the name of a variable or a file.
func sampleValue(t *testing.T, name string) string {
	has := func(words string) bool { return regexp.MustCompile("(?i)" + words).MatchString(name) }
	switch {
	case has("hash"):
		_, hash := harness.NewAPIKey(t)
		return hash
	case has("pem|public_key"):
		return testkit.KeyFor(t, "RS256").PublicPEM
	case has("redis"):
		return "redis://127.0.0.1:6379"
	case has("url|issuer|origin"):
		return "https://login.example.com"
	case has("upstream|address|listen"):
		return "127.0.0.1:4000"
	case has("port$"):
		return "8080"
	case has("base64"):
		return base64.StdEncoding.EncodeToString([]byte(rand.Text() + rand.Text()))
	}
	return rand.Text() + rand.Text()
}

func sampleCertificate(t *testing.T) string {
	t.Helper()
	key, template := testkit.KeyFor(t, "ES256").Private, &x509.Certificate{IsCA: true, BasicConstraintsValid: true}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	harness.Must(t, err)
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))
}
