package keys

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/authgate/authgate/internal/base/textfile"
)

const (
	maxBase64Layers = 2
	maxTitleLines   = 4
)

var (
	errNoKey      = errors.New("no key found; give a PEM, DER or base64 key, a certificate, a JWK or a JWKS")
	errDamagedPEM = errors.New("a PEM block is cut short or damaged; copy it again, from BEGIN to END")
	errEncrypted  = errors.New("the private key is encrypted; decrypt it with `openssl pkey -in encrypted.pem -out private.pem`")
	errSSH        = errors.New("the key is in an SSH format; convert a public key with `ssh-keygen -e -m PKCS8 -f <file>`, " +
		"and a copy of a private key with `ssh-keygen -p -m PKCS8 -f <copy>`")

	// encoding/pem needs the line breaks, which rarely survive an environment variable.
	pemBegin = regexp.MustCompile(`-{4,5} ?BEGIN\s+([A-Z0-9\s]+?) ?-{4,5}`)
	pemEnd   = regexp.MustCompile(`-{4,5} ?END\s+[A-Z0-9\s]+-{4,5}`)
	sshKey   = regexp.MustCompile(`(ssh-(rsa|dss|ed25519)|ecdsa-sha2-nistp\d+) AAAA`)

	escapes       = strings.NewReplacer(`\\r`, "\n", `\\n`, "\n", `\r`, "\n", `\n`, "\n", `\t`, " ", `\/`, "/")
	toURLAlphabet = strings.NewReplacer("+", "-", "/", "_", "=", "", `"`, "", "'", "", "`", "", "“", "", "”", "", "‘", "", "’", "")
)

// contents is what is left when a key's packaging is gone: JSON, or DER items.
type contents struct {
	object jsonObject
	items  []item
}

type jsonObject map[string]json.RawMessage

// unwrap removes text encodings, quotes, titles, armour and base64. Any error
// but errNoKey means that the data is recognisably a key.
func unwrap(data []byte) (contents, error) {
	return unwrapLayers(data, maxBase64Layers)
}

func unwrapLayers(data []byte, layers int) (contents, error) {
	if items := parseDER(data); items != nil {
		return contents{items: items}, nil
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return contents{}, errNoKey
	}
	if object := findJSON(text); object != nil {
		return contents{object: object}, nil
	}
	written := text
	text = escapes.Replace(text)
	if pemBegin.MatchString(text) {
		items, err := parsePEM(text)
		return contents{items: items}, err
	}
	if sshKey.MatchString(text) {
		return contents{}, errSSH
	}
	if strings.Contains(text, `"kty"`) {
		return contents{}, damagedJWK(written)
	}
	if layers == 0 {
		return contents{}, errNoKey
	}
	for range maxTitleLines + 1 {
		if decoded, err := decodeBase64(text); err == nil && len(decoded) > 0 {
			if found, err := unwrapLayers(decoded, layers-1); !errors.Is(err, errNoKey) {
				return found, err
			}
		}
		_, text, _ = strings.Cut(strings.TrimSpace(text), "\n")
	}
	return contents{}, errNoKey
}

// damagedJWK blanks out a title before the JSON, so that lines keep their numbers.
func damagedJWK(text string) error {
	start := max(strings.Index(text, "{"), 0)
	title := text[:start]
	blank := strings.Repeat("\n", strings.Count(title, "\n")) + strings.Repeat(" ", start-strings.LastIndex(title, "\n")-1)
	if fault := textfile.CheckJSON(blank + text[start:]); fault != nil {
		return fmt.Errorf("the JWK or JWKS is not valid JSON: %w", fault)
	}
	return errors.New("the JWK or JWKS is not a JSON object; copy it again, from { to }")
}

// findJSON returns the object in text, which may have been escaped as a string.
func findJSON(text string) jsonObject {
	start, end := strings.Index(text, "{"), strings.LastIndex(text, "}")
	if start < 0 || end < start || pemBegin.MatchString(text[:start]+text[end:]) {
		return nil
	}
	text = text[start : end+1]
	candidates := []string{text, escapes.Replace(text)}
	var unquoted string
	if json.Unmarshal([]byte(`"`+text+`"`), &unquoted) == nil {
		candidates = append(candidates, unquoted)
	}
	for _, candidate := range candidates {
		var object jsonObject
		if json.Unmarshal([]byte(candidate), &object) == nil {
			return object
		}
	}
	return nil
}

func parsePEM(text string) ([]item, error) {
	var items []item
	for begin := pemBegin.FindStringSubmatchIndex(text); begin != nil; begin = pemBegin.FindStringSubmatchIndex(text) {
		label, rest := text[begin[2]:begin[3]], text[begin[1]:]
		end := pemEnd.FindStringIndex(rest)
		if end == nil {
			return nil, errDamagedPEM
		}
		text = rest[end[1]:]
		if strings.HasSuffix(label, "PARAMETERS") {
			continue // `openssl ecparam -genkey` writes these above the key.
		}
		found, err := parseBlock(label, rest[:end[0]])
		if err != nil {
			return nil, err
		}
		items = append(items, found...)
	}
	if len(items) == 0 {
		return nil, errNoKey
	}
	return items, nil
}

func parseBlock(label, body string) ([]item, error) {
	if strings.Contains(label, "SSH") {
		return nil, errSSH
	}
	if strings.Contains(label, "ENCRYPTED") || strings.Contains(body, "4,ENCRYPTED") {
		return []item{{secret: true, err: errEncrypted}}, nil
	}
	if der, err := decodeBase64(body); err == nil {
		if items := parseDER(der); items != nil {
			return items, nil
		}
	}
	if strings.Contains(label, "PRIVATE") {
		return []item{{secret: true, err: errors.Join(errDamagedPEM, errKeyType)}}, nil
	}
	return nil, errDamagedPEM
}

// decodeBase64 takes either alphabet and ignores padding, quotes and spaces.
func decodeBase64(text string) ([]byte, error) {
	return base64.RawURLEncoding.DecodeString(toURLAlphabet.Replace(strings.Join(strings.Fields(text), "")))
}
