package authzen

import (
	"cmp"
	"context"
	"fmt"
	"strconv"

	"github.com/shingle-authz/shingle/cmd/internal/wire"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

// The values of options.evaluations_semantic.
const (
	executeAll          = "execute_all"
	denyOnFirstDeny     = "deny_on_first_deny"
	permitOnFirstPermit = "permit_on_first_permit"
)

// Evaluation decides one request.
func (c *Call) Evaluation(ctx context.Context, body *jsontree.Node, dst []byte) ([]byte, error) {
	outcome := c.evaluate(ctx, body, nil)
	if outcome.Err != nil {
		return dst, outcome.Err
	}
	return appendOutcome(dst, outcome), nil
}

// Evaluations decides a batch of requests. An item that fails is answered as a denial, with the error in its context.
func (c *Call) Evaluations(ctx context.Context, body *jsontree.Node, dst []byte) ([]byte, error) {
	items := body.Get("evaluations")
	semantic, err := readSemantic(body.Get("options"))
	if err := cmp.Or(err, optional(items, "evaluations", jsontree.Array), checkDefaults(body)); err != nil {
		return dst, badRequest(err)
	}
	var outcomes []engine.Outcome
	switch {
	case !items.Given() || len(items.Items) == 0:
		return c.Evaluation(ctx, body, dst)
	case len(items.Items) > c.MaxBatch:
		return dst, wire.Fail(wire.OverLimit, "there are %d evaluations, and the limit is %d (max_batch)", len(items.Items), c.MaxBatch)
	case semantic == executeAll:
		if outcomes, err = c.evaluateAll(ctx, items.Items, body); err != nil {
			return dst, err
		}
	default:
		outcomes = c.evaluateUntil(ctx, items.Items, body, semantic == permitOnFirstPermit)
	}
	return append(jsontree.AppendArray(append(dst, `{"evaluations":`...), outcomes, appendOutcome), '}'), nil
}

func readSemantic(options *jsontree.Node) (string, error) {
	semantic := options.Get("evaluations_semantic")
	if err := cmp.Or(optional(options, "options", jsontree.Object), optional(semantic, "options.evaluations_semantic", jsontree.String)); err != nil || !semantic.Given() {
		return executeAll, err
	}
	if semantic.Text != executeAll && semantic.Text != denyOnFirstDeny && semantic.Text != permitOnFirstPermit {
		return "", fmt.Errorf("`options.evaluations_semantic` is %.60q, but must be %s, %s or %s", semantic.Text, executeAll, denyOnFirstDeny, permitOnFirstPermit)
	}
	return semantic.Text, nil
}

func checkDefaults(body *jsontree.Node) (err error) {
	for _, key := range []string{subjectKey, actionKey, resourceKey, contextKey} {
		err = cmp.Or(err, optional(body.Get(key), key, jsontree.Object))
	}
	return err
}

func (c *Call) read(item, defaults *jsontree.Node) (request engine.Request, err error) {
	q, err := readRawRequest(item, defaults, "")
	if err == nil {
		request, err = c.request(q)
	}
	if err != nil {
		return request, badRequest(err)
	}
	return request, nil
}

func (c *Call) evaluate(ctx context.Context, item, defaults *jsontree.Node) (outcome engine.Outcome) {
	request, err := c.read(item, defaults)
	if outcome.Err = err; err == nil {
		outcome.Result, outcome.Err = c.Gateway.Authorize(ctx, c.Engine, request)
	}
	return outcome
}

func (c *Call) evaluateAll(ctx context.Context, items []jsontree.Node, defaults *jsontree.Node) ([]engine.Outcome, error) {
	outcomes, requests := make([]engine.Outcome, len(items)), make([]engine.Request, 0, len(items))
	for i := range items {
		request, err := c.read(&items[i], defaults)
		if outcomes[i].Err = err; err == nil {
			requests = append(requests, request)
		}
	}
	decided, err := c.Gateway.AuthorizeBatch(ctx, c.Engine, requests)
	if err != nil {
		return nil, err
	}
	for i := range outcomes {
		if outcomes[i].Err == nil {
			outcomes[i], decided = decided[0], decided[1:]
		}
	}
	return outcomes, nil
}

// evaluateUntil decides the items in order, and stops after the first whose decision equals allow.
// Nothing is loaded or logged for the items after it.
func (c *Call) evaluateUntil(ctx context.Context, items []jsontree.Node, defaults *jsontree.Node, allow bool) []engine.Outcome {
	ctx, cancel := context.WithTimeout(ctx, c.Timeout)
	defer cancel()
	var outcomes []engine.Outcome
	for i := range items {
		outcomes = append(outcomes, c.evaluate(ctx, &items[i], defaults))
		if outcomes[i].Allow == allow {
			break
		}
	}
	return outcomes
}

func appendOutcome(dst []byte, outcome engine.Outcome) []byte {
	if outcome.Err == nil {
		return append(strconv.AppendBool(append(dst, `{"decision":`...), outcome.Allow), '}')
	}
	failure := wire.FailureOf(outcome.Err)
	dst = strconv.AppendInt(append(dst, `{"decision":false,"context":{"error":{"status":`...), int64(failure.Status()), 10)
	return append(jsontree.AppendString(append(dst, `,"message":`...), failure.Message), "}}}"...)
}
