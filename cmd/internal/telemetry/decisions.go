package telemetry

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"time"

	"go.opentelemetry.io/otel/trace"
	"golang.org/x/time/rate"

	"github.com/shingle-authz/shingle/cmd/internal/wire"
	"github.com/shingle-authz/shingle/engine"
)

// DecisionLog writes a line of JSON for each decision. A nil DecisionLog writes nothing.
// It leaves out the context, entity data and error messages, since all of them can hold attribute values.
type DecisionLog struct {
	lines      slog.Handler
	file       *os.File // nil for standard output
	log        *slog.Logger
	logFailure rate.Sometimes
}

// OpenDecisionLog appends to a file, or to stdout if the path is "-". It returns nil if the path is empty.
func OpenDecisionLog(path string, stdout io.Writer, log *slog.Logger) (*DecisionLog, error) {
	if path == "" {
		return nil, nil
	}
	d := &DecisionLog{log: log, logFailure: rate.Sometimes{Interval: time.Minute}}
	out := stdout
	if path != "-" {
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
		if err != nil {
			return nil, fmt.Errorf("decision_log: %w", err)
		}
		d.file, out = file, file
	}
	d.lines = slog.NewJSONHandler(out, nil)
	return d, nil
}

type requestIDKey struct{}

// WithRequestID returns a context whose decisions are logged with the caller's X-Request-ID.
func WithRequestID(ctx context.Context, id string) context.Context {
	return context.WithValue(ctx, requestIDKey{}, id)
}

// Record writes a decision, or the failure if no decision was reached.
func (d *DecisionLog) Record(ctx context.Context, request *engine.Request, result *engine.Result, failure error) {
	if d == nil {
		return
	}
	line := slog.NewRecord(time.Now(), slog.LevelInfo, "decision", 0)
	line.Add("principal", request.Principal.String(), "action", request.Action.String(), "resource", request.Resource.String())
	if failure != nil {
		line.Add("failure", wire.FailureOf(failure).Code)
	} else {
		erring := make([]string, len(result.Errors))
		for i, e := range result.Errors {
			erring[i] = e.Policy
		}
		line.Add("decision", wire.Decision(result.Allow), "reasons", append([]string{}, result.Reasons...), "errors", erring, "version", result.Version)
	}
	if id, given := ctx.Value(requestIDKey{}).(string); given {
		line.Add("request_id", fmt.Sprintf("%.200s", id))
	}
	if span := trace.SpanContextFromContext(ctx); span.HasTraceID() {
		line.Add("trace_id", span.TraceID().String())
	}
	if err := d.lines.Handle(ctx, line); err != nil {
		d.logFailure.Do(func() { d.log.Error("the decision log is losing lines", "error", err) })
	}
}

// Close closes the file.
func (d *DecisionLog) Close() error {
	if d == nil || d.file == nil {
		return nil
	}
	return d.file.Close()
}
