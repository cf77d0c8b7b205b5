package telemetry

import (
	"context"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/trace"
)

// Upstream measures an upstream authorizer.
type Upstream struct {
	latency *prometheus.HistogramVec
	drift   prometheus.Counter
}

// Upstream adds the metrics that only a gateway with an upstream authorizer has.
func (m *Metrics) Upstream() *Upstream {
	u := &Upstream{
		latency: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "shingle_authorizer_duration_seconds", Help: "Time that the upstream authorizer took for a request or a batch.",
			Buckets: prometheus.ExponentialBuckets(0.0005, 2, 14),
		}, []string{"outcome"}),
		drift: prometheus.NewCounter(prometheus.CounterOpts{
			Name: "shingle_authorizer_drift_total", Help: "Requests and batches in which the upstream authorizer showed other policies.",
		}),
	}
	m.Register(u.latency, u.drift)
	return u
}

// Ask measures one request or batch, in a span of its own if it has one. Call done when the upstream has answered.
func (u *Upstream) Ask(ctx context.Context) (_ context.Context, done func(failed bool)) {
	started := time.Now()
	ctx, span := trace.SpanFromContext(ctx).TracerProvider().Tracer(scope).Start(ctx, "ask authorizer", trace.WithSpanKind(trace.SpanKindClient))
	return ctx, func(failed bool) {
		outcome := "ok"
		if failed {
			outcome = "error"
			span.SetStatus(codes.Error, "the authorizer failed")
		}
		span.End()
		u.latency.WithLabelValues(outcome).Observe(time.Since(started).Seconds())
	}
}

// Drifted counts an answer which shows that the upstream authorizer holds other policies.
func (u *Upstream) Drifted() { u.drift.Inc() }
