package test

import (
	"context"
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"testing"

	otlp "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/authgate/authgate/test/harness"
)

// exportError is what an exporter reports. Over HTTP, the code is the status.
type exportError struct {
	Code    int
	Message string
}

// exportSpan runs both exporters, with the variables that the page's commands set.
func exportSpan(t *testing.T, d *frontDoor, key string) (errs struct{ HTTP, GRPC exportError }) {
	t.Helper()
	variables, ok := d.shell(t, key, "; env | grep ^OTEL_")
	if !ok || !strings.Contains(variables, "ENDPOINT="+d.URL("")) {
		t.Fatalf("the commands set %q, want the gateway as the endpoint", variables)
	}
	output := harness.RunNode(t, append(d.clientEnv(key), strings.Fields(variables)...), "export-span.js")
	harness.Must(t, json.Unmarshal([]byte(output), &errs))
	return errs
}

// callFromGo makes an empty export with Go's gRPC, which, unlike an exporter, does not retry.
func callFromGo(t *testing.T, d *frontDoor, key string) *status.Status {
	t.Helper()
	conn, err := grpc.NewClient(d.Address, grpc.WithNoProxy(), grpc.WithTransportCredentials(credentials.NewClientTLSFromCert(d.Certificate.Pool, "")))
	harness.Must(t, err)
	defer func() { _ = conn.Close() }()
	ctx, cancel := context.WithTimeout(metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer "+key), harness.Patience)
	defer cancel()
	_, err = otlp.NewTraceServiceClient(conn).Export(ctx, &otlp.ExportTraceServiceRequest{})
	return status.Convert(err)
}

func beforeCollector(t *testing.T, d *frontDoor) {
	receiver := harness.StartTraceReceiver(t)
	caddyfile := d.caddyfile(t, "localhost:4317", receiver.GRPCAddress, "localhost:4318", receiver.HTTPAddress)
	d.Start(caddyfile)
	if got := exportSpan(t, d, d.pipeline); got.HTTP != (exportError{}) || got.GRPC != (exportError{}) {
		t.Errorf("the exporters report %+v", got)
	}

	// Each status is the one that gRPC clients derive from the HTTP status alone.
	refused := func(key string, httpStatus int, want codes.Code, code string) {
		t.Helper()
		got := exportSpan(t, d, key)
		if got.HTTP.Code != httpStatus || got.GRPC.Code != int(want) || !strings.Contains(got.GRPC.Message, code) {
			t.Errorf("the exporters report %+v, want %d, and %s with %s", got, httpStatus, want, code)
		}
	}
	refused(d.unknown, http.StatusUnauthorized, codes.Unauthenticated, "invalid_credential")
	d.Reload(strings.Replace(caddyfile, "authgate {\n", "authgate {\nroute /* deny\n", 1))
	refused(d.pipeline, http.StatusForbidden, codes.PermissionDenied, "forbidden")
	d.Reload(strings.Replace(caddyfile, "authgate {\n", "authgate {\nroute /* {\nrate_limit 1/h\n}\n", 1))
	harness.Must(t, callFromGo(t, d, d.pipeline).Err())
	if got := callFromGo(t, d, d.pipeline); got.Code() != codes.Unavailable || !strings.Contains(got.Message(), "rate_limited") {
		t.Errorf("beyond the limit, Go's client reports %s, want Unavailable with rate_limited", got)
	}

	want := []harness.Span{{Name: "checkout", Transport: "http", Source: "pipeline"}, {Name: "checkout", Transport: "grpc", Source: "pipeline"}}
	if got := receiver.Spans(); !slices.Equal(got, want) {
		t.Errorf("the receiver has %+v, want %+v", got, want)
	}
}
