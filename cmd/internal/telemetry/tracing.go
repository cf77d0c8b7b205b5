package telemetry

import (
	"context"
	"log/slog"
	"net/http"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace"
	"go.opentelemetry.io/otel/propagation"
	sdk "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"
)

const (
	scope        = "github.com/shingle-authz/shingle"
	flushTimeout = 3 * time.Second
)

// Tracer makes a span for each request. A nil Tracer makes none, but still passes a caller's trace on.
type Tracer struct {
	provider *sdk.TracerProvider
	tracer   trace.Tracer
	log      *slog.Logger
}

// NewTracer returns a Tracer that sends to an OTLP/HTTP endpoint: the one given, or else the one that OpenTelemetry's variables name.
// It returns nil if tracing is off.
func NewTracer(ctx context.Context, endpoint string, log *slog.Logger) (*Tracer, error) {
	address, err := tracesURL(endpoint, log)
	if address == "" {
		return nil, err
	}
	client, err := newOTLPClient(address, readOTLPSettings(log))
	if err != nil {
		log.Warn("tracing is off: the OTEL_EXPORTER_OTLP_* variables do not suit the endpoint", "error", err)
		return nil, nil
	}
	otlp, err := otlptrace.New(ctx, client)
	if err != nil {
		return nil, err
	}
	provider := sdk.NewTracerProvider(sdk.WithBatcher(&exporter{otlp, serviceResource(log), log}))
	return &Tracer{provider: provider, tracer: provider.Tracer(scope), log: log}, nil
}

// StartRequest returns the request's context within its caller's trace, and its span, which is nil when tracing is off.
func (t *Tracer) StartRequest(r *http.Request, route string) (context.Context, trace.Span) {
	ctx := r.Context()
	if len(r.Header["Traceparent"]) > 0 {
		ctx = propagation.TraceContext{}.Extract(ctx, propagation.HeaderCarrier(r.Header))
	}
	if t == nil {
		return ctx, nil
	}
	return t.tracer.Start(ctx, r.Method+" "+route, trace.WithSpanKind(trace.SpanKindServer),
		trace.WithAttributes(attribute.String("http.request.method", r.Method), attribute.String("http.route", route)))
}

// EndRequest ends a span from StartRequest.
func EndRequest(span trace.Span, status int) {
	if span == nil {
		return
	}
	span.SetAttributes(attribute.Int("http.response.status_code", status))
	if status >= http.StatusInternalServerError {
		span.SetStatus(codes.Error, http.StatusText(status))
	}
	span.End()
}

// Close sends the spans that are waiting.
func (t *Tracer) Close() {
	if t == nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), flushTimeout)
	defer cancel()
	if err := t.provider.Shutdown(ctx); err != nil {
		t.log.Warn("the last traces were not sent", "error", err)
	}
}
