package upstream

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"go.opentelemetry.io/otel/propagation"

	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

const (
	// versionHeader tells the authorizer which policy version a slice was made for. In a reply, it gives the authorizer's own version.
	versionHeader = "Shingle-Policy-Version"
	// maxReply is large because cedar-agent answers a push with all the policies.
	maxReply = 64 << 20
	// idleConnections is enough that a busy gateway does not dial for each decision.
	idleConnections = 256
)

var errNoAnswer = errors.New("did not answer")

// client sends JSON to one authorizer.
type client struct {
	name   string // for messages, since the URL may hold a secret
	url    *url.URL
	header http.Header
	http   *http.Client
}

type reply struct {
	header http.Header
	body   []byte
}

// statusError is a reply whose status is not one of success.
type statusError struct {
	from    string
	status  int
	message string
}

func (r *statusError) Error() string {
	return strings.TrimSuffix(fmt.Sprintf("%s answered %d %s: %s", r.from, r.status, http.StatusText(r.status), shorten(r.message)), ": ")
}

func statusOf(err error) int {
	if refused, is := errors.AsType[*statusError](err); is {
		return refused.status
	}
	return 0
}

func newClient(s *settings, dir string) (*client, error) {
	tlsConfig, err := s.tlsFiles(dir).Load()
	if err != nil {
		return nil, err
	}
	address, _ := url.Parse(s.URL) // readSettings checked it.
	c := &client{name: "the authorizer", url: address, header: http.Header{"Content-Type": {"application/json"}}}
	scheme := "Bearer "
	if s.Kind == kindAgent {
		c.name, scheme = kindAgent, ""
	}
	if s.Token != "" {
		c.header.Set("Authorization", scheme+s.Token)
	}
	for name, value := range s.Headers {
		c.header.Set(name, value)
	}
	// A nil value sends no header. It only lets net/http repeat a POST on a connection that the server had just closed.
	c.header["Idempotency-Key"] = nil
	c.http = &http.Client{
		Transport: &http.Transport{
			Proxy: http.ProxyFromEnvironment, TLSClientConfig: tlsConfig, ForceAttemptHTTP2: true,
			MaxIdleConnsPerHost: idleConnections, IdleConnTimeout: 90 * time.Second, TLSHandshakeTimeout: 10 * time.Second,
		},
		// A redirect would hand the slice and the headers to a server that nobody configured.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	return c, nil
}

// send makes one call, to the URL itself if the path is empty.
func (c *client) send(ctx context.Context, method, path, version string, body []byte) (reply, error) {
	address := c.url
	if path != "" {
		address = address.JoinPath(path)
	}
	request, err := http.NewRequestWithContext(ctx, method, address.String(), bytes.NewReader(body))
	if err != nil {
		return reply{}, c.failure(err)
	}
	request.Header = c.header.Clone()
	request.Header.Set(versionHeader, version)
	addTraceHeaders(request)
	response, err := c.http.Do(request)
	if err != nil {
		return reply{}, c.failure(err)
	}
	defer response.Body.Close()
	text, err := io.ReadAll(io.LimitReader(response.Body, maxReply+1))
	switch {
	case err != nil:
		return reply{}, c.failure(err)
	case response.StatusCode != http.StatusOK && response.StatusCode != http.StatusNoContent:
		return reply{}, &statusError{c.name, response.StatusCode, messageOf(text)}
	case len(text) > maxReply:
		return reply{}, fmt.Errorf("%s sent an answer of more than %d MiB", c.name, maxReply>>20)
	}
	return reply{response.Header, text}, nil
}

func (c *client) failure(err error) error {
	if withURL, is := errors.AsType[*url.Error](err); is {
		err = withURL.Err
	}
	return fmt.Errorf("%s %w: %w", c.name, errNoAnswer, err)
}

func addTraceHeaders(request *http.Request) {
	propagation.TraceContext{}.Inject(request.Context(), propagation.HeaderCarrier(request.Header))
}

// messageOf finds the useful part of an error's body.
func messageOf(body []byte) string {
	if root, err := jsontree.Parse(body); err == nil {
		if errs := root.Get("errors"); errs.Is(jsontree.Array) && len(errs.Items) > 0 {
			root = &errs.Items[0]
		}
		if message := messageIn(root); message != "" {
			return message
		}
	}
	return string(body[:min(len(body), 1000)])
}

func shorten(message string) string {
	return fmt.Sprintf("%.300s", strings.Join(strings.Fields(strings.ToValidUTF8(message, "?")), " "))
}

func messageIn(node *jsontree.Node) string {
	inner := node.Get("error")
	for _, candidate := range []*jsontree.Node{node.Get("description"), node.Get("message"), inner.Get("description"), inner.Get("message"), inner, node} {
		if candidate.Is(jsontree.String) {
			return candidate.Text
		}
	}
	return ""
}
