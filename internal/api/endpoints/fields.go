package endpoints

import (
	"cmp"
	"errors"
	"io"
	"math"
	"mime"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/base/pathpattern"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/base/textfile"
)

const (
	maxBody = 64 << 10
	// maxID bounds what an anonymous client can put into the store.
	maxID = 1024
)

// fields is a request's body, from JSON or a form. Its readers return a zero
// value for a field that is absent or wrong, and keep the first refusal.
// Fields that nobody reads are ignored, as OAuth demands.
type fields struct {
	json    map[string][]claims.Value
	form    url.Values
	refused *refusal.Refusal
}

func invalid(description string) *refusal.Refusal { return refusal.InvalidRequest.Saying(description) }

func readFields(r *http.Request) (*fields, *refusal.Refusal) {
	if r.ContentLength > maxBody {
		return nil, refusal.BodyTooLarge
	}
	body, err := io.ReadAll(io.LimitReader(r.Body, maxBody+1))
	if _, cut := errors.AsType[*http.MaxBytesError](err); cut || len(body) > maxBody {
		return nil, refusal.BodyTooLarge
	}
	if err != nil {
		return nil, invalid("The body did not arrive whole.")
	}
	return parseFields(r.Header.Get("Content-Type"), string(body))
}

func parseFields(contentType, body string) (*fields, *refusal.Refusal) {
	switch mediaType, _, _ := mime.ParseMediaType(contentType); {
	case body == "":
		return new(fields), nil
	case mediaType == "application/json":
		// Bytes that are not UTF-8 are refused later, with the field's name.
		body = strings.TrimPrefix(body, "\uFEFF")
		set, err := claims.ParseBytes(body)
		if err != nil {
			if fault := textfile.CheckJSON(body); fault != nil {
				return nil, invalid("The body must be a JSON object, and has a syntax error at " + fault.Error() + ".")
			}
			return nil, invalid("The body must be a JSON object, nested 32 deep at most.")
		}
		f := &fields{json: map[string][]claims.Value{}}
		set.Each(func(name string, value claims.Value) {
			if value.Present() {
				f.json[name] = append(f.json[name], value)
			}
		})
		return f, nil
	case mediaType == "application/x-www-form-urlencoded":
		form, err := url.ParseQuery(body)
		if err != nil || body[0] == '{' {
			return nil, invalid("The body is not a form; for JSON, send Content-Type: application/json.")
		}
		return &fields{form: form}, nil
	}
	return nil, invalid("The Content-Type must be application/json or application/x-www-form-urlencoded.")
}

func (f *fields) fail(name, problem string) {
	f.refused = cmp.Or(f.refused, invalid("The field "+name+" "+problem+"."))
}

func (f *fields) has(name string) bool { return len(f.json[name])+len(f.form[name]) > 0 }

// one returns a field as JSON, or else as the text of a form.
func (f *fields) one(name string) (value claims.Value, text string) {
	switch {
	case len(f.json[name])+len(f.form[name]) > 1:
		f.fail(name, "stands twice")
	case len(f.json[name]) == 1 && f.json[name][0].IsUnicode():
		return f.json[name][0], ""
	case len(f.form[name]) == 1 && utf8.ValidString(f.form[name][0]):
		return value, f.form[name][0]
	case f.has(name):
		f.fail(name, "is not valid UTF-8")
	}
	return value, ""
}

func (f *fields) text(name string) string {
	value, text := f.one(name)
	if value.Present() && !value.IsString() {
		f.fail(name, "must be a string")
	}
	return text + value.Str()
}

func (f *fields) required(name string) string {
	text := f.text(name)
	if text == "" {
		f.fail(name, "is required")
	}
	return text
}

func (f *fields) id(name string) string {
	text := f.text(name)
	if len(text) > maxID {
		f.fail(name, "may have 1024 bytes at most")
	}
	return text
}

func (f *fields) seconds(name string) time.Duration {
	value, text := f.one(name)
	if text == "" && !value.Present() {
		return 0
	}
	seconds, err := strconv.ParseUint(text+value.ID(), 10, 64)
	if err != nil || value.IsString() || seconds < 1 || seconds > math.MaxInt32 {
		f.fail(name, "must be a whole number of seconds, from 1 to 2147483647")
		return 0
	}
	return time.Duration(seconds) * time.Second
}

// list reads a JSON array, or a form field that may repeat. It is nil only if
// the field is absent.
func (f *fields) list(name string) []string {
	if !f.has(name) {
		return nil
	}
	list := append([]string{}, f.form[name]...)
	if f.json != nil {
		value, _ := f.one(name)
		value.Items(func(item claims.Value) {
			if list = append(list, item.Str()); !item.IsString() {
				f.fail(name, "must be an array of strings")
			}
		})
		if value.Object() != "" {
			f.fail(name, "must be an array of strings")
		}
	}
	for _, item := range list {
		if !utf8.ValidString(item) {
			f.fail(name, "is not valid UTF-8")
		}
	}
	return list
}

// words is list for items that may also stand in one string, between spaces.
func (f *fields) words(name string) []string {
	list := f.list(name)
	if list == nil {
		return nil
	}
	return append([]string{}, strings.Fields(strings.Join(list, " "))...)
}

// ownClaims reads claims for a token: a JSON object, in a form as text.
func (f *fields) ownClaims(name string) claims.Set {
	value, text := f.one(name)
	if text == "" && !value.Present() {
		return ""
	}
	set, err := claims.Parse(text + value.JSON())
	if err != nil || !claims.IsUnicode(text) {
		if fault := textfile.CheckJSON(text + value.JSON()); fault != nil {
			f.fail(name, "is not valid JSON, at "+fault.Error())
		}
		f.fail(name, "must be a JSON object")
	}
	seen := map[string]bool{}
	set.Each(func(claim string, _ claims.Value) {
		if claims.Reserved(claim) {
			f.fail(name, "cannot set "+pathpattern.Fold(claim)+", which is registered or the gateway's")
		} else if seen[claim] {
			f.fail(name, "names a claim twice")
		}
		seen[claim] = true
	})
	return set
}
