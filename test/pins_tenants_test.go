package test

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/authgate/authgate/test/harness"
)

const (
	formType      = "application/x-www-form-urlencoded"
	multipartType = "multipart/form-data; boundary=cut"
)

// tenantKey returns a new key, and a block that gives it this tenant.
func tenantKey(t *testing.T, tenant string) (key, block string) {
	t.Helper()
	key, hash := harness.NewAPIKey(t)
	return key, fmt.Sprintf("api_key %s %s {\nclaim tenant %[1]s\n}\n", tenant, hash)
}

// posting is a POST, without a Content-Type if that is empty.
func posting(path, contentType, body string) harness.Request {
	r := harness.Request{Method: http.MethodPost, Path: path, Body: body}
	if contentType == "" {
		return r
	}
	return r.With("Content-Type", contentType)
}

func packed(r harness.Request) harness.Request {
	r.Body = harness.Gzipped(r.Body)
	return r.With("Content-Encoding", "gzip")
}

func streamed(r harness.Request) harness.Request {
	r.Streamed = true
	return r
}

func multipartField(name, value string) string {
	return fmt.Sprintf("--cut\r\nContent-Disposition: form-data; name=%q\r\n\r\n%s\r\n--cut--\r\n", name, value)
}

// spellingsOf sets a parameter in ways that only some servers read as that.
func spellingsOf(name, value string) (queries []string) {
	value = "=" + url.QueryEscape(value)
	for _, spelled := range []string{
		name, name + value + "&" + name, fmt.Sprintf("%%%02x%s", name[0], name[1:]), strings.ToUpper(name),
		name + "[]", name + "%5B%5D", name + "[0]", "a=1;" + name, ";" + name,
	} {
		queries = append(queries, spelled+value)
	}
	return queries
}

// formsWith are the bodies that set a parameter.
func formsWith(path, name, value string) []harness.Request {
	form := posting(path, formType, url.Values{name: {value}}.Encode())
	forms := []harness.Request{
		form, streamed(form), packed(form), form.With("Content-Type", "Application/X-WWW-Form-URLEncoded; charset=utf-8"),
		posting(path, multipartType, multipartField(name, value)),
	}
	for _, body := range spellingsOf(name, value) {
		forms = append(forms, posting(path, formType, body))
	}
	return forms
}

// sharedStore is one database for the tenants acme and globex.
type sharedStore struct {
	gateway, direct harness.Client
	acme, globex    string
}

func shareStore(t *testing.T, db harness.Database, routes string) sharedStore {
	t.Helper()
	acme, acmeBlock := tenantKey(t, "acme")
	globex, globexBlock := tenantKey(t, "globex")
	s := harness.StartServer(t, harness.Site("", "authgate {\n"+acmeBlock+globexBlock+routes+"\nroute /* deny\n}\nreverse_proxy "+db.Address))
	direct := s.At(db.Address)
	direct.Address = db.Address
	return sharedStore{s.Client, direct, acme, globex}
}

func storeAnswer(t *testing.T, c harness.Client, r harness.Request) string {
	t.Helper()
	got := c.Do(t, r)
	if got.Status/100 != 2 {
		t.Fatalf("%s, want success", got)
	}
	return got.Body
}

// wantOwnData expects each tenant to read the points that it wrote, and no others.
func (s sharedStore) wantOwnData(t *testing.T, r harness.Request) {
	t.Helper()
	for key, marks := range map[string][2]string{s.acme: {"by_acme", "by_globex"}, s.globex: {"by_globex", "by_acme"}} {
		if got := storeAnswer(t, s.gateway, r.As(key)); !strings.Contains(got, marks[0]) || strings.Contains(got, marks[1]) {
			t.Errorf("%s with %q gave %s, want only %s", r.Path, r.Body, got, marks[0])
		}
	}
}

// wantStopped expects that acme's request is refused, though the store itself would give it globex's data.
func (s sharedStore) wantStopped(t *testing.T, r harness.Request) {
	t.Helper()
	if got := storeAnswer(t, s.direct, r); !strings.Contains(got, "by_globex") {
		t.Errorf("%s with %q is harmless even without the gateway: %s", r.Path, r.Body, got)
	}
	s.gateway.Do(t, r.As(s.acme)).Refused(t, 400, "ambiguous_request")
}

func TestPinsKeepTenantsApartInVictoriaMetrics(t *testing.T) {
	t.Parallel()
	db := harness.StartVictoriaMetrics(t)
	s := shareStore(t, db, `route /api/v1/import/prometheus /api/v1/import /write /api/v1/query /api/v1/series /api/v1/export /api/v1/label/* {
		pin query extra_label tenant={claim.tenant}
		drop query extra_filters extra_filters[]
	}`)

	const write = "/api/v1/import/prometheus"
	writes := []harness.Request{
		posting(write, formType, `sales{mark="by_acme_%d"} 1`),
		posting(write, "", `sales{mark="by_acme_%d",tenant="globex"} 1`),
		posting("/write", formType, `sales,mark=by_acme_%d,tenant=globex value=1`),
	}
	for _, query := range spellingsOf("extra_label", "tenant=globex") {
		writes = append(writes, posting(write+"?"+query, "text/plain", `sales{mark="by_acme_%d"} 1`))
	}
	for i, r := range writes {
		r.Body = fmt.Sprintf(r.Body, i) + "\n"
		storeAnswer(t, s.gateway, r.As(s.acme))
	}
	storeAnswer(t, s.gateway, packed(posting(write, formType, `sales{mark="by_globex"} 1`+"\n")).As(s.globex))
	const everything = "match[]=%7Bmark!=%22%22%7D"
	harness.Eventually(t, "all samples to show", func() bool {
		db.Ask(t, "/internal/force_flush", "")
		return strings.Count(db.Ask(t, "/api/v1/export?"+everything, ""), "\n") == len(writes)+1
	})

	const globex, widening = "tenant=globex", `{tenant="globex"}`
	for _, read := range []string{
		"/api/v1/export?" + everything, "/api/v1/series?" + everything, "/api/v1/label/mark/values?start=1",
		"/api/v1/query?time=" + fmt.Sprint(harness.In(harness.Patience)) + "&query=last_over_time(sales[1h])",
	} {
		s.wantOwnData(t, harness.Request{Path: read})
		path, form, _ := strings.Cut(read, "?")
		s.wantOwnData(t, posting(path, formType, form))
		for _, query := range slices.Concat(spellingsOf("extra_label", globex), spellingsOf("extra_filters", widening)) {
			s.wantOwnData(t, harness.Request{Path: read + "&" + query})
		}
		for _, r := range slices.Concat(formsWith(read, "extra_label", globex), formsWith(read, "extra_filters", widening)) {
			s.gateway.Do(t, r.As(s.acme)).Refused(t, 400, "ambiguous_request")
		}
		s.wantOwnData(t, posting(read, "", "extra_filters[]="+url.QueryEscape(widening)))
	}
	for _, filter := range []string{widening, `{tenant=~".+"}`} {
		got := storeAnswer(t, s.gateway, harness.Request{Path: "/api/v1/export?match[]=" + url.QueryEscape(filter), Bearer: s.acme})
		if strings.Contains(got, "by_globex") {
			t.Errorf("%s gave %s", filter, got)
		}
	}

	// The store joins extra_label with "and", but several extra_filters with "or".
	const filtered = "/api/v1/export?" + everything + "&extra_filters[]=%7Btenant=%22acme%22%7D"
	if got := storeAnswer(t, s.direct, harness.Request{Path: filtered}); strings.Contains(got, "by_globex") {
		t.Errorf("the store's own filter gave %s", got)
	}
	s.wantStopped(t, posting(filtered, formType, "extra_filters[]="+url.QueryEscape(widening)))
}

func TestPinsKeepTenantsApartInInfluxDB(t *testing.T) {
	t.Parallel()
	db := harness.StartInfluxDB(t, "acme", "globex")
	s := shareStore(t, db, "route /write /query {\npin query db {claim.tenant}\n}")

	writes := append(spellingsOf("db", "globex"), "")
	for i, query := range writes {
		storeAnswer(t, s.gateway, posting("/write?"+query, formType, fmt.Sprintf("sales,mark=by_acme_%d value=1", i)).As(s.acme))
	}
	storeAnswer(t, s.gateway, packed(posting("/write?db=acme", formType, "sales,mark=by_globex value=1")).As(s.globex))
	const selectAll = "q=SELECT+*+FROM+sales"
	if got := db.Ask(t, "/query?db=acme&"+selectAll, ""); strings.Count(got, "by_acme") != len(writes) {
		t.Errorf("acme has %s, want %d points", got, len(writes))
	}

	const read = "/query?" + selectAll
	s.wantOwnData(t, harness.Request{Path: read})
	s.wantOwnData(t, posting("/query", formType, selectAll))
	s.wantOwnData(t, posting(read, "", "db=globex"))
	for _, query := range spellingsOf("db", "globex") {
		s.wantOwnData(t, harness.Request{Path: "/query?" + query + "&" + selectAll})
	}
	for _, r := range formsWith(read, "db", "globex") {
		s.gateway.Do(t, r.As(s.acme)).Refused(t, 400, "ambiguous_request")
	}
	s.wantStopped(t, posting("/query?db=acme&"+selectAll, formType, "db=globex"))

	t.Run("a statement that names a database is beyond a pin", func(t *testing.T) {
		for _, c := range [][2]string{
			{"SELECT * FROM globex..sales", "by_globex"},
			{"SHOW SERIES ON globex", "by_globex"},
			{"SHOW DATABASES", "globex"},
		} {
			if got := storeAnswer(t, s.gateway, harness.Request{Path: "/query?q=" + url.QueryEscape(c[0]), Bearer: s.acme}); !strings.Contains(got, c[1]) {
				t.Errorf("%s gave %s, want %s in it", c[0], got, c[1])
			}
		}
		storeAnswer(t, s.gateway, posting("/query", formType, "q=DROP+DATABASE+globex").As(s.acme))
		if left := db.Ask(t, "/query", "q=SHOW+DATABASES"); strings.Contains(left, "globex") {
			t.Errorf("the database is still in %s", left)
		}
	})
}

// The manual's flag for versions that cut a long series short, at the pinned label.
func TestPinsHoldForASeriesWithManyLabels(t *testing.T) {
	t.Parallel()
	series := `forged{tenant="globex"`
	for i := range 40 {
		series += fmt.Sprintf(`,l%d="x"`, i)
	}
	db := harness.StartVictoriaMetrics(t, "-maxLabelsPerTimeseries=1000000000")
	s := shareStore(t, db, "route /api/v1/import/* /api/v1/series {\npin query extra_label tenant={claim.tenant}\n}")
	storeAnswer(t, s.gateway, posting("/api/v1/import/prometheus", "text/plain", series+"} 1\n").As(s.acme))
	isSeenWith := func(key string) bool {
		storeAnswer(t, s.direct, harness.Request{Path: "/internal/force_flush"})
		return strings.Contains(storeAnswer(t, s.gateway, harness.Request{Path: "/api/v1/series?match[]=forged"}.As(key)), "forged")
	}
	harness.Eventually(t, "a tenant sees the series", func() bool { return isSeenWith(s.acme) || isSeenWith(s.globex) })
	if isSeenWith(s.globex) {
		t.Error("acme has written a series of globex")
	}
}
