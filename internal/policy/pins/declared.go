package pins

import (
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/base/headername"
	"github.com/authgate/authgate/internal/base/refusal"
)

// describing are the headers that say how a body is read, folded.
var describing = []string{"content-type", "content-encoding"}

// declared is what any upstream could take a body for. Servers differ in which
// of several headers they read, and how strictly.
type declared struct{ types, encodings string }

func declaredBy(header http.Header) (d declared) {
	for name, values := range header {
		if headername.Is(name, describing[0]) {
			d.types += strings.ToLower(strings.Join(values, ","))
		} else if headername.Is(name, describing[1]) {
			d.encodings += "," + strings.ToLower(strings.Join(values, ","))
		}
	}
	return d
}

func (d declared) isForm() bool      { return strings.Contains(d.types, "urlencoded") }
func (d declared) isMultipart() bool { return strings.Contains(d.types, "multipart/") }
func (d declared) isUntyped() bool {
	return strings.Trim(d.types, ",; \t") == "" || strings.ContainsAny(d.types[:1], ",;")
}

var (
	errEncoding = refusal.InvalidRequest.Saying("The body has another Content-Encoding than gzip.")
	errCharset  = refusal.InvalidRequest.Saying("The body has another charset than UTF-8.")

	// asciiCharset matches a parameter under which ASCII's bytes are ASCII, and nothing else is.
	asciiCharset = regexp.MustCompile(`charset="?(utf-?8|us-ascii|iso-8859-1|latin-?1|windows-1252)"?\s*(;|$)`)
)

// gzipped refuses a body in which an upstream would find other names than the gateway does.
func (d declared) gzipped() (bool, *refusal.Refusal) {
	if named := strings.Count(d.types, "charset"); named > 0 && named != len(asciiCharset.FindAllStringIndex(d.types, -1)) {
		return false, errCharset.Because("the body is declared as %.100q, in which the pins cannot be checked; send UTF-8", d.types)
	}
	codings := slices.DeleteFunc(strings.FieldsFunc(d.encodings, func(c rune) bool { return c == ',' || c == ' ' || c == '\t' }), func(coding string) bool { return coding == "identity" })
	if len(codings) > 1 || len(codings) == 1 && codings[0] != "gzip" && codings[0] != "x-gzip" {
		return false, errEncoding.Because("the body is encoded as %.40q, in which the pins cannot be checked; send it plain or as gzip", codings)
	}
	return len(codings) == 1, nil
}
