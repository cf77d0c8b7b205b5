package telemetry

import (
	"context"
	"log/slog"

	"github.com/go-logr/logr"
	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/sdk/resource"
	sdk "go.opentelemetry.io/otel/sdk/trace"
)

// exporter gives every span the gateway's resource attributes, and logs failures to send.
// The SDK's WithResource is not used, because it keeps the valid items of a malformed OTEL_RESOURCE_ATTRIBUTES.
type exporter struct {
	sdk.SpanExporter
	resource *resource.Resource
	log      *slog.Logger
}

func (e *exporter) ExportSpans(ctx context.Context, spans []sdk.ReadOnlySpan) error {
	labelled := make([]sdk.ReadOnlySpan, len(spans))
	for i, span := range spans {
		labelled[i] = spanWithResource{span, e.resource}
	}
	if err := e.SpanExporter.ExportSpans(ctx, labelled); err != nil {
		e.log.Warn("traces could not be sent", "spans", len(spans), "error", err)
	}
	return nil
}

type spanWithResource struct {
	sdk.ReadOnlySpan
	resource *resource.Resource
}

func (s spanWithResource) Resource() *resource.Resource { return s.resource }

// RedirectSDKMessages logs what OpenTelemetry's SDK would print, such as a variable that it cannot read. It affects the whole process.
func RedirectSDKMessages(log *slog.Logger) {
	log = log.With("from", "opentelemetry")
	otel.SetLogger(logr.FromSlogHandler(log.Handler()))
	otel.SetErrorHandler(otel.ErrorHandlerFunc(func(err error) { log.Warn("tracing has a problem", "error", err) }))
}
