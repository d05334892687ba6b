package moose

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestEnvSyntax(t *testing.T) {
	for text, issuer := range map[string]string{
		"export MOOSE_JWT_ISSUER=a":                         "a",
		`MOOSE_JWT_ISSUER=" a " # why`:                      "a",
		"MOOSE_JWT_ISSUER=https://a/#b # why":               "https://a/#b",
		"MOOSE_JWT_ISSUER='a$B'":                            "a$B",
		`MOOSE_JWT_ISSUER=a\$B`:                             "a$B",
		"HOST=a\nMOOSE_JWT_ISSUER=https://${HOST}/":         "https://a/",
		"MOOSE_JWT_ISSUER=$EARLIER/${OUTER}":                "earlier/outer",
		"PASSWORD=a$UNSET\nMOOSE_JWT_ISSUER=a":              "a",
		"# MOOSE_JWT_ISSUER=a\nOTHER=${MOOSE_JWT_ISSUER}\n": "iss",
	} {
		fixture{toml: testJWT, prod: "EARLIER=earlier", dotenv: text, env: vars{"OUTER": "outer"}}.expect(t, "issuer="+issuer)
	}
}

func TestEnvFiles(t *testing.T) {
	const (
		flag     = "MOOSE_JWT__ENFORCE_ON_ALL_INGEST_APIS"
		audience = "MOOSE_JWT_AUDIENCE"
		enforced = "enforce_on_all_ingest_apis = true\nenforce_on_all_consumptions_apis = true\n"
		bad      = "NAME=my s3cr3t\n"
		stops    = ": Moose stops reading the file here: "
		space    = stops + "the value has a space: put it in quotes"
		lost     = ". Until then Moose does not apply "
	)
	type files = fixture
	for name, c := range map[string]struct {
		fixture
		fact, warning string
	}{
		"a lower-case name expands": {files{dotenv: "admin_token_prod=" + testKey + "\nMOOSE_ADMIN_TOKEN=${admin_token_prod}"}, "admin=" + testHash, ""},
		"the first value wins": {files{dotenv: flag + "=true\n\n" + flag + "=false\n" + flag + "=$s3cr3t"}, "/ingest/*=true",
			".env: line 3: " + flag + " is set again, and only the first value counts, on line 1"},
		"a reference prefers the environment": {files{dotenv: "AUD=a\n" + audience + "=${AUD}", prod: "AUD=b", env: vars{"AUD": "c"}}, "audience=c", ""},
		"a reference prefers .env.prod":       {files{dotenv: "AUD=a\n" + audience + "=${AUD}", prod: "AUD=b"}, "audience=b", ""},
		"an empty value in .env.prod counts":  {files{dotenv: "END=-dev\n" + audience + "=api${END}", prod: "END="}, "audience=api", ""},
		"a comment starts at the first #":     {files{dotenv: audience + "=api # a # b"}, "audience=api", ""},
		"an unrelated Windows path":           {files{dotenv: `DIR="C:\\tmp\\"` + "\n" + audience + "=api"}, "audience=api", ""},
		"another variable may repeat":         {files{dotenv: "A=a\nA=b\n" + audience + "=$A"}, "audience=a", ""},
		"an empty flag changes nothing":       {files{dotenv: flag + "=true", prod: flag + "= # costs $5"}, "/ingest/*=true", ""},
		"Moose reads a BOM and CRLF":          {files{dotenv: "\ufeff" + audience + "=api\r\nA=1\r\n"}, "audience=api", ""},

		"no assignment":       {files{dotenv: audience + "=api\ns3cr3t\nB=s3cr3t x"}, "audience=api", ".env: line 2" + stops + "this is not NAME=value"},
		"an open quote":       {files{prod: "A='1\n2'\nB=\"s3cr3t\n" + audience + "=api"}, "audience=api", ".env.prod: line 3" + stops + "a quote is not closed"},
		"two bad lines":       {files{dotenv: bad + "s3cr3t"}, "audience=aud", ".env: line 1" + space},
		"a bad setting":       {files{dotenv: audience + "=my api\n\ns3cr3t"}, "audience=my api", ".env: line 1" + space + lost + audience + ";"},
		"UTF-16":              {files{dotenv: strings.Join(strings.Split(audience+"=api\n", ""), "\x00") + "\x00"}, "audience=api", ".env: line 1" + stops + "the file is UTF-16"},
		"CR alone":            {files{dotenv: "A=1\nB=2\r" + audience + "=api\r"}, "audience=api", ".env: line 2" + stops + "the line ends in CR alone"},
		"a flag on, below":    {files{dotenv: audience + "=api\n" + bad + flag + "=true"}, "/ingest/*=true", ".env: line 2" + space + lost + flag + ";"},
		"a new key, below":    {files{dotenv: "MOOSE_ADMIN_TOKEN=" + testKey, prod: bad + "MOOSE_AUTHENTICATION__ADMIN_API_KEY=" + otherHash}, "admin=" + otherHash, space},
		"a flag off, above":   {files{toml: enforced, dotenv: flag + "=false\n" + bad}, "/ingest/*=false", space},
		"a flag off, below":   {files{toml: enforced, dotenv: bad + flag + "=false"}, "/ingest/*=true", space},
		"the other flag off":  {files{toml: enforced, dotenv: bad + "MOOSE_JWT__ENFORCE_ON_ALL_CONSUMPTIONS_APIS=false"}, "/api/*=true", space},
		"off by a reference":  {files{dotenv: "ON=true\n" + flag + "=$ON", prod: bad + "ON=false"}, "/ingest/*=true", space},
		"off in another file": {files{toml: enforced, dotenv: flag + "=false", prod: bad}, "/ingest/*=false", space},
	} {
		t.Run(name, func(t *testing.T) {
			c.toml = testJWT + c.toml
			p, warnings := c.mustLoad(t)
			if facts := factsOf(p); !slices.Contains(facts, c.fact) {
				t.Errorf("got %q, want among them %q", facts, c.fact)
			}
			warnings = slices.DeleteFunc(warnings, func(w string) bool { return !strings.Contains(w, filepath.Join(p.folder, ".env")) })
			if all := fmt.Sprint(warnings); len(warnings) != min(len(c.warning), 1) || !strings.Contains(all, c.warning) || strings.Contains(all, "s3cr3t") {
				t.Errorf("got the warnings %q, want %q, and no secret", warnings, c.warning)
			}
		})
	}
}
