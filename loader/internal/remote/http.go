package remote

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"

	"go.opentelemetry.io/otel/propagation"

	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

const (
	defaultRetries = 2
	maxRetries     = 10
	firstRetryWait = 20 * time.Millisecond
	maxIdleConns   = 256
)

// HTTPConfig repeats loader.HTTPConfig, which documents it. This package cannot import loader.
type HTTPConfig struct {
	URL            string
	Headers        map[string]string
	Timeout        time.Duration
	Retries        *int
	MaxAnswerBytes int
	List           bool
	Transport      http.RoundTripper
}

type endpoint struct {
	limits
	url     string
	header  http.Header
	retries int
	client  *http.Client
}

// OpenHTTP checks the configuration. It makes no call, so a gateway may start before its loader.
func OpenHTTP(config HTTPConfig) (*Source, error) {
	// The rest of a URL can hold credentials, so no message shows more than its scheme and host.
	address, err := url.Parse(config.URL)
	if err != nil || address.Hostname() == "" || address.Scheme != "http" && address.Scheme != "https" {
		return nil, errors.New("`url` must be an http:// or https:// address")
	}
	e := &endpoint{url: config.URL, retries: defaultRetries, client: newClient(config.Transport)}
	if config.Retries != nil {
		e.retries = *config.Retries
	}
	if e.retries < 0 || e.retries > maxRetries {
		return nil, fmt.Errorf("`retries` must be from 0 to %d", maxRetries)
	}
	if e.limits, err = newLimits(config.Timeout, config.MaxAnswerBytes); err != nil {
		return nil, err
	}
	if e.header, err = newHeader(config.Headers); err != nil {
		return nil, err
	}
	return &Source{transport: e, name: address.Scheme + "://" + address.Host, lists: config.List}, nil
}

func newClient(transport http.RoundTripper) *http.Client {
	if transport == nil {
		transport = &http.Transport{
			Proxy:               http.ProxyFromEnvironment,
			ForceAttemptHTTP2:   true,
			MaxIdleConnsPerHost: maxIdleConns,
			IdleConnTimeout:     90 * time.Second,
			TLSHandshakeTimeout: 10 * time.Second,
		}
	}
	// A redirect would take the configured headers to an address that nobody configured.
	return &http.Client{Transport: transport, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
}

var headerName = regexp.MustCompile("^[-!#$%&'*+.^_`|~0-9A-Za-z]+$")

func newHeader(configured map[string]string) (http.Header, error) {
	header := http.Header{
		"Content-Type": {"application/json"},
		"Accept":       {"application/json"},
		"User-Agent":   {"shingle"},
		// This is not sent. It lets net/http repeat a POST on a kept connection that the server has just closed.
		"Idempotency-Key": nil,
	}
	for name, value := range configured {
		if !headerName.MatchString(name) {
			return nil, errors.New("`headers` has a key that is not a header's name; write each as `Name: value`")
		}
		if value = strings.TrimSpace(value); strings.ContainsFunc(value, unicode.IsControl) {
			return nil, fmt.Errorf("the value of header %s has a line break or another control character", name)
		}
		header.Set(name, value)
	}
	return header, nil
}

// retryableError is a failure that may not happen again.
type retryableError struct {
	error
	wait time.Duration // the least time to wait before the next attempt
}

func (p retryableError) Unwrap() error { return p.error }

func (e *endpoint) exchange(caller context.Context, message []byte) (*jsontree.Node, error) {
	ctx, cancel := context.WithTimeout(caller, e.timeout)
	defer cancel()
	for attempt := 0; ; attempt++ {
		body, err := e.post(ctx, message)
		switch {
		case err == nil:
			return parseAnswer(body)
		case caller.Err() != nil:
			return nil, caller.Err()
		case ctx.Err() != nil:
			return nil, e.timeoutError()
		}
		failure, retryable := errors.AsType[retryableError](err)
		backoff := firstRetryWait << attempt
		if !retryable || attempt == e.retries || !sleep(ctx, max(failure.wait, backoff+rand.N(backoff))) {
			return nil, err
		}
	}
}

// sleep waits, unless ctx would end first.
func sleep(ctx context.Context, wait time.Duration) bool {
	if deadline, has := ctx.Deadline(); has && time.Until(deadline) <= wait {
		return false
	}
	select {
	case <-time.After(wait):
		return true
	case <-ctx.Done():
		return false
	}
}

func (e *endpoint) post(ctx context.Context, message []byte) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, e.url, bytes.NewReader(message))
	if err != nil {
		return nil, withoutURL(err)
	}
	request.Header = e.header.Clone()
	request.Host = cmp.Or(e.header.Get("Host"), request.Host)
	propagation.TraceContext{}.Inject(ctx, propagation.HeaderCarrier(request.Header))
	response, err := e.client.Do(request)
	if err != nil {
		return nil, retryableError{error: withoutURL(err)}
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		const maxDrainBytes = 4 << 10 // Reading a short body lets the connection be reused.
		_, _ = io.CopyN(io.Discard, response.Body, maxDrainBytes)
		return nil, badStatus(response)
	}
	body, err := io.ReadAll(http.MaxBytesReader(nil, response.Body, int64(e.maxAnswerBytes)))
	if _, over := errors.AsType[*http.MaxBytesError](err); over {
		return nil, e.sizeError()
	}
	if err != nil {
		return nil, fmt.Errorf("the answer was cut short: %w", err)
	}
	return body, nil
}

// badStatus quotes nothing that the server wrote, since an error page may echo the request's credentials.
func badStatus(response *http.Response) error {
	status := response.StatusCode
	err := fmt.Errorf("the loader answered with status %d", status)
	switch {
	case status == http.StatusTooManyRequests, status >= http.StatusBadGateway && status <= http.StatusGatewayTimeout:
		seconds, _ := strconv.ParseUint(response.Header.Get("Retry-After"), 10, 16) // Any other form counts as none.
		return retryableError{err, time.Duration(seconds) * time.Second}
	case status >= http.StatusMultipleChoices && status < http.StatusBadRequest:
		return fmt.Errorf("%w; redirects are not followed, so give `url` the final address", err)
	}
	return err
}

func withoutURL(err error) error {
	if wrapper, is := errors.AsType[*url.Error](err); is {
		return wrapper.Err
	}
	return err
}

func (e *endpoint) close() { e.client.CloseIdleConnections() }
