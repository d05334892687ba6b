package test

import (
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/authgate/authgate/test/harness"
)

// sendEvents has each client send one event, and reads Elasticsearch's back.
const sendEvents = `
const got = {};
got.elastic = await elastic.index({ index: 'events', id: '1', document: { name: 'click' } })
	.then(() => elastic.getSource({ index: 'events', id: '1' }))
	.then((document) => document.name, (error) => error.message);

got.segment = 'sent';
segment.on('error', () => { got.segment = 'failed'; });
segment.track({ userId: 'alice', event: 'click' });
await segment.closeAndFlush();

got.splunk = 'no error';
splunk.error = () => { got.splunk = 'error'; };
got.splunkStatus = await new Promise((resolve) => splunk.send({ message: 'click' }, (error, response) => {
	if (error) got.splunk = 'error';
	resolve(response?.statusCode);
}));
return got;`

type eventOutcomes struct {
	Elastic, Segment, Splunk string
	SplunkStatus             int
}

func beforeEventServices(t *testing.T, d *frontDoor) {
	const elasticPath, segmentPath, splunkPath = "/events/_doc/1", "/v1/batch", "/services/collector/event/1.0"
	var bodies sync.Map
	stored := func(path string) string {
		body, _ := bodies.Load(path)
		text, _ := body.(string)
		return text
	}
	standIn := func(path string, answer func() string) {
		d.Upstream.Handle(path, func(w http.ResponseWriter, r *http.Request) {
			harness.WantHeader(t, r.Header, "Authorization")
			harness.WantHeader(t, r.Header, "X-Authgate-Source", "pipeline")
			body, _ := io.ReadAll(r.Body) // a cut body fails the checks below
			bodies.Store(path, string(body))
			w.Header().Set("Content-Type", "application/json")
			w.Header().Set("X-Elastic-Product", "Elasticsearch") // its client insists
			_, _ = io.WriteString(w, answer())
		})
	}
	standIn(elasticPath, func() string { return `{"result":"created"}` })
	standIn("/events/_source/1", func() string { return stored(elasticPath) })
	standIn(segmentPath, func() string { return `{}` })
	standIn(splunkPath, func() string { return `{"text":"Success","code":0}` })
	d.Start(d.caddyfile(t, "localhost:4000", d.Upstream.Address))

	var got eventOutcomes
	d.node(t, d.heading, d.unknown, sendEvents, &got)
	if !strings.Contains(got.Elastic, "invalid_credential") || got.Segment != "failed" || got.Splunk != "no error" || got.SplunkStatus != http.StatusUnauthorized {
		t.Errorf("with an unknown key the clients report %+v, want refusals, which Splunk's shows only in the status", got)
	}
	if arrived := stored(elasticPath) + stored(segmentPath) + stored(splunkPath); arrived != "" {
		t.Errorf("an unknown key delivered %s", arrived)
	}

	d.node(t, d.heading, d.pipeline, sendEvents, &got)
	if want := (eventOutcomes{"click", "sent", "no error", http.StatusOK}); got != want {
		t.Errorf("the clients report %+v, want %+v", got, want)
	}
	if body := stored(segmentPath); !harness.ContainsAll(body, `"event":"click"`, d.pipeline) {
		t.Errorf("Segment's stand-in got %q, want the event and, as the page warns, the key", body)
	}
	if body := stored(splunkPath); !strings.Contains(body, `"message":"click"`) {
		t.Errorf("Splunk's stand-in got %q, want the event", body)
	}
}
