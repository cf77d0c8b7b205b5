package telemetry

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.opentelemetry.io/otel/exporters/otlp/otlptrace"
	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"
)

const (
	maxCollectorAnswer = 4 << 20
	// The pauses between attempts to send one batch grow from firstPause, and end after maxRetryTime.
	firstPause, maxRetryTime = 5 * time.Second, time.Minute
)

var temporaryStatuses = []int{http.StatusTooManyRequests, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout}

// otlpClient posts batches of spans to an OTLP/HTTP collector. It implements otlptrace.Client.
//
// OpenTelemetry's own client, otlptracehttp, imports all of gRPC. That brings in html/template,
// which makes the linker keep every exported method of every library in the binary.
type otlpClient struct {
	otlpSettings
	url        string
	http       *http.Client
	firstPause time.Duration
}

func newOTLPClient(address string, settings otlpSettings) (*otlpClient, error) {
	target, err := url.Parse(address)
	if err != nil {
		return nil, err
	}
	if target.Scheme != "https" && settings.tls != nil {
		return nil, errors.New("a certificate is given, but the endpoint is not https")
	}
	target.User, target.RawQuery = nil, "" // OTLP has no use for them, and errors quote the URL.
	transport := &http.Transport{
		Proxy: http.ProxyFromEnvironment, TLSClientConfig: settings.tls, ForceAttemptHTTP2: true,
		IdleConnTimeout: 90 * time.Second, TLSHandshakeTimeout: 10 * time.Second,
	}
	return &otlpClient{settings, target.String(), &http.Client{Transport: transport}, firstPause}, nil
}

func (c *otlpClient) Start(context.Context) error { return nil }

func (c *otlpClient) Stop(context.Context) error {
	c.http.CloseIdleConnections()
	return nil
}

// temporaryError is a failure after which the same batch may be sent again.
type temporaryError struct {
	error
	retryAfter time.Duration // the least pause that the collector asked for
}

// UploadTraces sends one batch, and repeats it after a temporary failure. The timeout covers all attempts together.
func (c *otlpClient) UploadTraces(ctx context.Context, spans []*tracepb.ResourceSpans) error {
	body, err := c.encode(spans)
	if err != nil {
		return err
	}
	if c.timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, c.timeout)
		defer cancel()
	}
	began := time.Now()
	for usual := c.firstPause; ; usual += usual / 2 {
		err := c.post(ctx, body)
		temporary, is := errors.AsType[temporaryError](err)
		pause := max(temporary.retryAfter, usual/2+rand.N(usual))
		if !is || pause > maxRetryTime-time.Since(began) {
			return err
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return fmt.Errorf("%w: %w", ctx.Err(), err)
		}
	}
}

func (c *otlpClient) post(ctx context.Context, body string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, c.url, strings.NewReader(body))
	if err != nil {
		return err
	}
	request.Header.Set("User-Agent", "OTel OTLP Exporter Go/"+otlptrace.Version())
	for name, value := range c.headers {
		request.Header.Set(name, value)
	}
	request.Header.Set("Content-Type", c.contentType)
	if c.gzip {
		request.Header.Set("Content-Encoding", "gzip")
	}
	response, err := c.http.Do(request)
	if isConnectionFailure(err) {
		return temporaryError{error: err}
	} else if err != nil {
		return err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(io.LimitReader(response.Body, maxCollectorAnswer))
	if err != nil {
		return err
	}
	if response.StatusCode/100 == 2 {
		return rejectedSpans(response.Header.Get("Content-Type"), answer)
	}
	err = fmt.Errorf("%s answered %s: %.300q", c.url, response.Status, answer)
	if slices.Contains(temporaryStatuses, response.StatusCode) {
		return temporaryError{err, retryAfter(response.Header.Get("Retry-After"))}
	}
	return err
}

// isConnectionFailure is false for failures that a second attempt would repeat, such as an unknown host or a refused certificate.
func isConnectionFailure(err error) bool {
	if lookup, is := errors.AsType[*net.DNSError](err); is {
		return lookup.Temporary()
	}
	if operation, is := errors.AsType[*net.OpError](err); is {
		return operation.Op != "remote error" // That is crypto/tls's name for an alert from the server.
	}
	call, is := errors.AsType[*url.Error](err)
	return is && call.Timeout() || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
}

// retryAfter reads a Retry-After header, which holds seconds or a date. It returns 0 for anything else.
func retryAfter(header string) time.Duration {
	if date, err := http.ParseTime(header); err == nil {
		return time.Until(date)
	}
	seconds, _ := strconv.ParseUint(header, 10, 32)
	return time.Duration(seconds) * time.Second
}
