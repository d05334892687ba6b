package harness

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	otlp "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/proto"
)

// TraceReceiver stands in for an OpenTelemetry collector, which Debian lacks.
// It decodes OTLP with the protocol's own definitions.
type TraceReceiver struct {
	otlp.UnimplementedTraceServiceServer

	HTTPAddress, GRPCAddress string

	mu    sync.Mutex
	spans []Span
}

// Span is a span's name, and how its request arrived.
type Span struct{ Name, Transport, Source, Authorization string }

// StartTraceReceiver listens on two ports until the test ends.
func StartTraceReceiver(t *testing.T) *TraceReceiver {
	t.Helper()
	r := &TraceReceiver{}
	mux := http.NewServeMux()
	mux.HandleFunc("POST /v1/traces", r.exportOverHTTP)
	web := httptest.NewServer(mux)
	t.Cleanup(web.Close)

	listener, err := net.Listen("tcp", Loopback(0))
	Must(t, err)
	server := grpc.NewServer()
	otlp.RegisterTraceServiceServer(server, r)
	go func() { _ = server.Serve(listener) }() // it ends with Stop
	t.Cleanup(server.Stop)

	r.HTTPAddress, r.GRPCAddress = web.Listener.Addr().String(), listener.Addr().String()
	return r
}

// Export is the gRPC method.
func (r *TraceReceiver) Export(ctx context.Context, request *otlp.ExportTraceServiceRequest) (*otlp.ExportTraceServiceResponse, error) {
	header := func(name string) string { return strings.Join(metadata.ValueFromIncomingContext(ctx, name), ",") }
	r.keep(request, "grpc", header)
	return &otlp.ExportTraceServiceResponse{}, nil
}

func (r *TraceReceiver) exportOverHTTP(w http.ResponseWriter, in *http.Request) {
	var request otlp.ExportTraceServiceRequest
	body, err := io.ReadAll(in.Body)
	if err != nil || proto.Unmarshal(body, &request) != nil {
		http.Error(w, "this is not OTLP", http.StatusBadRequest)
		return
	}
	r.keep(&request, "http", in.Header.Get)
	w.Header().Set("Content-Type", "application/x-protobuf")
}

func (r *TraceReceiver) keep(request *otlp.ExportTraceServiceRequest, transport string, header func(string) string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, resource := range request.GetResourceSpans() {
		for _, scope := range resource.GetScopeSpans() {
			for _, span := range scope.GetSpans() {
				r.spans = append(r.spans, Span{span.GetName(), transport, header("x-authgate-source"), header("authorization")})
			}
		}
	}
}

// Spans returns all that has arrived, in order.
func (r *TraceReceiver) Spans() []Span {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.spans)
}
