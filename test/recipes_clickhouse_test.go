package test

import (
	"crypto/rand"
	"encoding/base64"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/authgate/authgate/test/harness"
)

// clickHouseVisit adds a row, reads all rows, and asks whose query is running.
const clickHouseVisit = `
const rows = async (query) => (await client.query({ query, format: 'JSONEachRow' })).json();
const outcome = (promise) => promise.catch((error) => error.message);
return {
	insert: await outcome(client.insert({ table: 'events', values: [{ name: 'click' }], format: 'JSONEachRow' }).then(() => 'done')),
	names: await outcome(rows('SELECT name FROM events').then((all) => all.map((row) => row.name).join())),
	user: await outcome(rows('SELECT user FROM system.processes LIMIT 1').then(([row]) => row.user)),
};`

func beforeClickHouse(t *testing.T, d *frontDoor) {
	writer := harness.ClickHouseUser{Name: "writer", Password: rand.Text()}
	reader := harness.ClickHouseUser{Name: "reader", Password: rand.Text(), ReadOnly: true}
	db := harness.StartClickHouse(t, writer, reader)
	db.Ask(t, "/", "CREATE TABLE events (name String) ENGINE = Memory")
	for _, user := range []harness.ClickHouseUser{writer, reader} {
		account := base64.StdEncoding.EncodeToString([]byte(user.Name + ":" + user.Password))
		d.Env = append(d.Env, strings.ToUpper(user.Name)+"_BASE64="+account)
		d.Logs.Forbid(account, user.Password)
	}
	caddyfile := d.caddyfile(t, "localhost:8123", db.Address)
	d.Start(caddyfile)

	visit := func(key, insert, names, user string) {
		t.Helper()
		var got struct{ Insert, Names, User string }
		d.node(t, d.heading, key, clickHouseVisit, &got)
		if !strings.Contains(got.Insert, insert) || !strings.Contains(got.Names, names) || !strings.Contains(got.User, user) {
			t.Errorf("the client got %+v, want %q, %q and %q", got, insert, names, user)
		}
	}
	visit(d.pipeline, "done", "click", "writer")
	visit(d.dashboard, "readonly", "click", "reader")
	visit(d.unknown, "invalid_credential", "invalid_credential", "invalid_credential")
	if got := db.Ask(t, "/", "SELECT count() FROM events"); got != "1\n" {
		t.Errorf("the table has %q rows, want the pipeline's one", got)
	}

	const whoAmI = "/?query=SELECT+user+FROM+system.processes+LIMIT+1"
	for _, choosing := range []harness.Request{
		{Path: whoAmI + "&user=default"},
		{Path: whoAmI, Header: http.Header{"X-Clickhouse-User": {"default"}}},
	} {
		if got := d.Do(t, choosing.As(d.dashboard)); got.Status == http.StatusOK && got.Body != "reader\n" {
			t.Errorf("%s, so a caller can choose its account", got)
		}
	}

	// The page's warnings.
	caddyfile = strings.Replace(caddyfile, "authgate {\n", "authgate {\n"+harness.JWTBlock(t, ""), 1)
	d.Reload(caddyfile)
	if got := d.Get(t, whoAmI, harness.Token(t, nil)); got.Status == http.StatusOK || !strings.Contains(got.Body, "DB::Exception") {
		t.Errorf("%s, want ClickHouse to refuse a caller that the map lacks", got)
	}
	d.Reload(regexp.MustCompile(`header_up .*`).ReplaceAllString(caddyfile, ""))
	visit(d.dashboard, "done", "click,click", "default")
	if got := d.Get(t, whoAmI, harness.Token(t, nil)); got.Status != http.StatusInternalServerError || !strings.Contains(got.Body, "Basic") {
		t.Errorf("%s, want ClickHouse's 500 for a Bearer token", got)
	}
}
