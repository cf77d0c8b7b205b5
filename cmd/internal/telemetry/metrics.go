// Package telemetry holds a gateway's metrics, traces and decision log. Nothing in it is shared between gateways.
// Start reading at NewMetrics, NewTracer or OpenDecisionLog. The otlp*.go files send traces to a collector.
package telemetry

import (
	"context"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/common/expfmt"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/trace"
)

// MetricsType is the media type of what Metrics.Write writes.
const MetricsType = "text/plain; version=0.0.4; charset=utf-8"

// Metrics is a gateway's Prometheus registry. Labels come from the code and the configuration, never from a request.
type Metrics struct {
	registry *prometheus.Registry

	requests       *prometheus.CounterVec
	latency        *prometheus.HistogramVec
	allows, denies prometheus.Counter
	policyErrors   prometheus.Counter
	warnings       prometheus.Counter
	rounds, size   prometheus.Histogram

	sourceCalls    *prometheus.CounterVec
	sourceEntities *prometheus.CounterVec
	sourceLatency  *prometheus.HistogramVec
}

// NewMetrics returns an empty registry.
func NewMetrics() *Metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	with := promauto.With(registry)
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return with.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	histogram := func(name, help string, buckets []float64, labels ...string) *prometheus.HistogramVec {
		return with.NewHistogramVec(prometheus.HistogramOpts{Name: name, Help: help, Buckets: buckets}, labels)
	}
	seconds := []float64{.000025, .00005, .0001, .00025, .0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 10}
	decisions := counter("shingle_decisions_total", "Decisions made.", "decision")
	return &Metrics{
		registry:     registry,
		requests:     counter("shingle_http_requests_total", "HTTP requests answered.", "route", "status"),
		latency:      histogram("shingle_http_request_duration_seconds", "Time to answer an HTTP request.", seconds, "route"),
		allows:       decisions.WithLabelValues("allow"),
		denies:       decisions.WithLabelValues("deny"),
		policyErrors: counter("shingle_policy_errors_total", "Policies that could not be checked in a decision.").WithLabelValues(),
		warnings:     counter("shingle_entity_warnings_total", "Data that broke the schema and was used all the same.").WithLabelValues(),
		rounds: with.NewHistogram(prometheus.HistogramOpts{
			Name: "shingle_rounds", Help: "Rounds of loading in one request.", Buckets: []float64{0, 1, 2, 3, 4, 6, 8, 16, 64},
		}),
		size: with.NewHistogram(prometheus.HistogramOpts{
			Name: "shingle_slice_entities", Help: "Entities in the slice of one request.", Buckets: prometheus.ExponentialBuckets(1, 2, 14),
		}),
		sourceCalls:    counter("shingle_source_calls_total", "Calls to a source, beneath the caches.", "source", "outcome"),
		sourceEntities: counter("shingle_source_entities_total", "Entities asked of a source.", "source"),
		sourceLatency:  histogram("shingle_source_duration_seconds", "Time that a call to a source took.", seconds, "source"),
	}
}

// Register adds collectors, and panics if a name is taken.
func (m *Metrics) Register(more ...prometheus.Collector) { m.registry.MustRegister(more...) }

// Write writes all metrics in Prometheus's text format.
func (m *Metrics) Write(w io.Writer) error {
	families, err := m.registry.Gather()
	if err != nil {
		return err
	}
	for _, family := range families {
		if _, err := expfmt.MetricFamilyToText(w, family); err != nil {
			return err
		}
	}
	return nil
}

// WatchInFlight reports the number of requests in progress.
func (m *Metrics) WatchInFlight(count func() int64) {
	options := prometheus.GaugeOpts{Name: "shingle_http_requests_in_flight", Help: "Requests that count towards max_concurrent."}
	m.Register(prometheus.NewGaugeFunc(options, func() float64 { return float64(count()) }))
}

// Route holds the metrics of one route, looked up once.
type Route struct {
	path     string
	requests *prometheus.CounterVec
	ok       prometheus.Counter
	latency  prometheus.Observer
}

// Route returns the metrics of a route.
func (m *Metrics) Route(path string) *Route {
	return &Route{path, m.requests, m.requests.WithLabelValues(path, "200"), m.latency.WithLabelValues(path)}
}

// Observe counts an answer.
func (r *Route) Observe(status int, took time.Duration) {
	if status == http.StatusOK {
		r.ok.Inc()
	} else {
		r.requests.WithLabelValues(r.path, strconv.Itoa(status)).Inc()
	}
	r.latency.Observe(took.Seconds())
}

// Decided counts a decision.
func (m *Metrics) Decided(allow bool, policyErrors int) {
	if allow {
		m.allows.Inc()
	} else {
		m.denies.Inc()
	}
	if policyErrors > 0 {
		m.policyErrors.Add(float64(policyErrors))
	}
}

// Loaded counts what one request had to load.
func (m *Metrics) Loaded(rounds, entities, warnings int) {
	m.rounds.Observe(float64(rounds))
	m.size.Observe(float64(entities))
	if warnings > 0 {
		m.warnings.Add(float64(warnings))
	}
}

// SourceCall measures one call to a source, in a span of its own if the request has one. Call done when it returns.
func (m *Metrics) SourceCall(ctx context.Context, source string, entities int) (_ context.Context, done func(error)) {
	started := time.Now()
	ctx, span := trace.SpanFromContext(ctx).TracerProvider().Tracer(scope).Start(ctx, "load "+source, trace.WithSpanKind(trace.SpanKindClient))
	return ctx, func(err error) {
		outcome := "ok"
		if err != nil {
			outcome = "error"
			span.SetStatus(codes.Error, "the source failed") // Its message may name entities.
		}
		span.SetAttributes(attribute.Int("shingle.entities", entities))
		span.End()
		m.sourceCalls.WithLabelValues(source, outcome).Inc()
		m.sourceEntities.WithLabelValues(source).Add(float64(entities))
		m.sourceLatency.WithLabelValues(source).Observe(time.Since(started).Seconds())
	}
}
