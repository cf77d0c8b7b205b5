package upstream

import (
	"context"
	"fmt"
	"net/http"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
	"github.com/shingle-authz/shingle/policy"
)

// httpAuthorizer asks any HTTP service that takes a request and its entities in Cedar's JSON.
type httpAuthorizer struct {
	client    *client
	shape     engine.Shape
	appendUID func([]byte, types.EntityUID) []byte
}

func newHTTPAuthorizer(c *client, s *settings) *httpAuthorizer {
	a := &httpAuthorizer{client: c, shape: s.shape(), appendUID: cedarjson.AppendUID}
	if s.UIDs == "string" {
		a.appendUID = appendUIDText
	}
	return a
}

// appendUIDText escapes the id as Rust does.
func appendUIDText(dst []byte, uid types.EntityUID) []byte {
	return jsontree.AppendString(dst, uid.String())
}

func (a *httpAuthorizer) Shape() engine.Shape { return a.shape }

func (a *httpAuthorizer) Authorize(ctx context.Context, b *policy.Bundle, questions []engine.Question) ([]engine.Answer, error) {
	answers := make([]engine.Answer, len(questions))
	inParallel(len(questions), func(i int) {
		answers[i] = postQuestion(ctx, a.client, "", b, encodeQuestion(&questions[i], a.appendUID))
	})
	return answers, nil
}

func postQuestion(ctx context.Context, c *client, path string, b *policy.Bundle, body []byte) engine.Answer {
	got, err := c.send(ctx, http.MethodPost, path, b.Version(), body)
	switch held := got.header.Get(versionHeader); {
	case statusOf(err) == http.StatusConflict:
		return driftAnswer(b, err)
	case err != nil:
		return engine.Answer{Err: err}
	case held != "" && held != b.Version():
		return driftAnswer(b, fmt.Errorf("it reports version %.80q", held))
	}
	answer, err := readAnswer(got.body, b)
	if err != nil {
		return engine.Answer{Err: fmt.Errorf("%s sent no usable answer: %w", c.name, err)}
	}
	return answer
}

func driftAnswer(b *policy.Bundle, evidence error) engine.Answer {
	err := fmt.Errorf("the authorizer does not hold policy version %s: %w", b.Version(), evidence)
	return engine.Answer{Err: &engine.Error{Code: engine.AuthorizerDrift, Err: err}}
}

// encodeQuestion always sends an array of entities: without one, cedar-agent would use the data that it holds.
func encodeQuestion(q *engine.Question, appendUID func([]byte, types.EntityUID) []byte) []byte {
	body := appendUID(append(make([]byte, 0, 1024), `{"principal":`...), q.Principal)
	body = appendUID(append(body, `,"action":`...), q.Action)
	body = appendUID(append(body, `,"resource":`...), q.Resource)
	body = cedarjson.AppendValue(append(body, `,"context":`...), q.Context)
	body = jsontree.AppendArray(append(body, `,"entities":`...), q.Entities, cedarjson.AppendEntity)
	return append(body, '}')
}
