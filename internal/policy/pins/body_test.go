package pins_test

import (
	"bytes"
	"compress/gzip"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/authgate/authgate/internal/testkit/gatetest"
)

const (
	asGzip    = "Content-Encoding: gzip"
	malformed = "400 invalid_request"
	tooLarge  = "413 too_large"
)

func bodyOf(r *http.Request) string {
	body, _ := io.ReadAll(r.Body)
	return string(body)
}

func packed(text, comment string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	w.Comment = comment
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return out.String()
}

func TestForms(t *testing.T) {
	g, key := start(t, pinned("/*", `"max_body":"1KiB"`, "query db {claim.tenant}", "drop query filters[]"))
	form := func(more ...string) []string { return append(more, gatetest.AsForm) }
	for _, row := range []struct {
		body    string
		headers []string
		want    string
	}{
		{"q=SELECT+1&%zz", form(), gatetest.Passed},
		{"weather,db=a db=1 1\n", form(), gatetest.Passed},
		{"q=1&db=other", form(), gatetest.Ambiguous},
		{"q=1;FILTERS%5b%5d=x", form(), gatetest.Ambiguous},
		{"db=1", []string{gatetest.AsJSON, "Content-Type: Application/X-WWW-Form-Urlencoded ;x"}, gatetest.Ambiguous},
		{"db=1", []string{"Content_Type: application/x-www-form-urlencoded"}, gatetest.Ambiguous},
		{"q=1", []string{"Content-Type: application/x-www-form-urlencoded; charset=UTF-8"}, gatetest.Passed},
		{"q=1", []string{"Content-Type: application/x-www-form-urlencoded; charset=utf-8; charset=ibm037"}, malformed},
		{"--x", []string{"Content-Type: Multipart/form-data; boundary=x"}, gatetest.Ambiguous},
		{"db=1", []string{"Content-Type: text/plain", "Content-Encoding: snappy"}, gatetest.Passed},
		{packed("q=1", ""), form(asGzip), gatetest.Passed},
		{packed("db=1", ""), form(asGzip), gatetest.Ambiguous},
		{packed("q=1", "&db=1&"), form(asGzip), gatetest.Ambiguous},
		{"q=1", form("Content-Encoding: br"), malformed},
		{strings.Repeat("a", 1025), form(), tooLarge},
		{strings.Repeat("a", 1025), []string{gatetest.AsJSON}, gatetest.Passed},
	} {
		o := g.Do(gatetest.BodyRequest("PUT /", row.body, append(row.headers, key)...))
		if o.Check(row.body, row.want); o.Forwarded != nil && bodyOf(o.Forwarded) != row.body {
			t.Errorf("%q is changed", row.body)
		}
	}
	g.Do(gatetest.BodyRequest("POST /", "db=1", key)).WantForwarded("Content-Type: application/octet-stream")
	g.Do(gatetest.BodyRequest("POST /", "db=1", key, gatetest.AsJSON, "Connection: content-type")).WantForwarded(gatetest.AsJSON, "Connection")
	g.Send("POST /", key, "Content-Type: multipart/form-data").Want(gatetest.Passed)
}

func TestJSONBodies(t *testing.T) {
	g, key := start(t, pinned("/*", `"max_body":"1KiB"`, "json t {claim.tenant}", "json teams {claim.teams}", "json user {user} optional"))
	const pins = `"t":"acme","teams":["a","b"]`
	for _, row := range []struct {
		body, header, want string
	}{
		{`{"user":"x","a":1}`, gatetest.AsForm, `{"a":1,` + pins + `}`},
		{"{}\n{}\n", "Content-Type: text/plain; charset=ISO-8859-1", "{" + pins + "}\n{" + pins + "}\n"},
		{packed("[{}]", ""), "Content-Encoding: identity, GZIP", "[{" + pins + "}]"},
		{packed("", ""), asGzip, ""},
		{"", asGzip, ""},
		{"{}", "Content-Type: application/json; charset=utf-7", malformed},
		{"{}", "Content-Encoding: zstd", malformed},
		{packed("{}", ""), "Content-Encoding: gzip, gzip", malformed},
		{"{}", asGzip, malformed},
		{"{}\nbroken", gatetest.AsJSON, malformed},
		{`{"a":"&t=other&"}`, gatetest.AsForm, gatetest.Ambiguous},
		{`{"a":"&t=other&"}`, "X-Untyped: 1", gatetest.Ambiguous},
		{packed(strings.Repeat(" ", 1025), ""), asGzip, tooLarge},
	} {
		r := gatetest.BodyRequest("POST /", row.body, key, row.header, "Content-MD5: x", "Expect: 100-continue")
		r.ContentLength = -1
		o := g.Do(r)
		got := o.Verdict()
		if r := o.Forwarded; r != nil {
			if got = bodyOf(r); r.ContentLength != int64(len(got)) || row.body != "" {
				o.WantForwarded("Content-Length: "+strconv.Itoa(len(got)), "Content-Encoding", "Content-MD5", "Expect")
			}
		}
		if got != row.want {
			t.Errorf("%q with %s: got %s, want %s", row.body, row.header, got, row.want)
		}
	}
	if o := g.Do(gatetest.BodyRequest("POST /", "{}\n{a}", key)); !strings.Contains(o.Body.String(), "line 2 is not JSON") {
		t.Errorf("the refusal is %s", o.Body)
	}
}

func TestPinsCannotBlowABodyUp(t *testing.T) {
	g, key := start(t, pinned("/*", `"max_body":"64KiB"`, "json t "+strings.Repeat("x", 1000)))
	g.Do(gatetest.BodyRequest("POST /", strings.Repeat("{}\n", 20_000), key, gatetest.AsJSON)).Want(tooLarge)
}

func TestNoOtherBodyIsRead(t *testing.T) {
	g, key := start(t, pinned("/header", "", "header X-Org {claim.tenant}"), pinned("/query", "", "drop query db"), pinned("/json", "", "json t x"))
	unread := func(line string, headers ...string) *http.Request {
		r := gatetest.Request(line, headers...)
		r.Body, r.ContentLength = io.NopCloser(iotest.ErrReader(io.ErrUnexpectedEOF)), -1
		return r
	}
	g.Do(unread("POST /header", key, gatetest.AsForm)).Want(gatetest.Passed)
	g.Do(unread("POST /query", key, gatetest.AsJSON)).Want(gatetest.Passed)
	g.Do(unread("POST /json", gatetest.AsJSON)).Want(gatetest.Missing)
	g.Do(unread("POST /json", key)).Want(malformed)
	socket := unread("GET /json", key)
	socket.Method, socket.ProtoMajor, socket.Header[":protocol"] = http.MethodConnect, 2, []string{"websocket"}
	g.Do(socket).Want(gatetest.Passed)
}

// An upstream that never reads its body must not leave the room taken.
func TestTheRoomIsFreedWhenARequestEnds(t *testing.T) {
	g, key := start(t, pinned("/*", "", "drop query db"))
	body := strings.Repeat("a", 9<<20)
	for range 30 {
		g.Do(gatetest.BodyRequest("POST /", body, key, gatetest.AsForm)).Want(gatetest.Passed)
		g.Do(gatetest.BodyRequest("POST /", "db&"+body, key, gatetest.AsForm)).Want(gatetest.Ambiguous)
	}
}

func TestARefusedFormIsToldTheWayOut(t *testing.T) {
	g, key := start(t, pinned("/*", `"max_body":"1KiB"`, "query db {claim.tenant}"))
	for want, r := range map[string]*http.Request{
		"declare another Content-Type": gatetest.BodyRequest("PUT /", strings.Repeat("a", 1025), key, gatetest.AsForm),
		"another Content-Encoding":     gatetest.BodyRequest("PUT /", packed("q=1", ""), key, gatetest.AsForm, "Content-Encoding: br"),
	} {
		if got := g.Do(r).Body.String(); !strings.Contains(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
