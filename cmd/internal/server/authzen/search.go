package authzen

import (
	"context"
	"slices"
	"strconv"

	"github.com/shingle-authz/shingle/cmd/internal/wire"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

func readSearch(body *jsontree.Node, searched string) (q rawRequest, p page, err error) {
	if q, err = readRawRequest(body, nil, searched); err == nil {
		p, err = readPage(body.Get("page"), searched, q)
	}
	if err != nil {
		return q, p, badRequest(err)
	}
	return q, p, nil
}

// SearchActions lists the actions that the subject may take on the resource, by name.
func (c *Call) SearchActions(ctx context.Context, body *jsontree.Node, dst []byte) ([]byte, error) {
	q, p, err := readSearch(body, actionKey)
	if err != nil {
		return dst, err
	}
	candidates := slices.DeleteFunc(c.names().actionsFor(q.subject.name, q.resource.name), func(name string) bool { return name < p.cursor })
	var allowed []string
	for batch := range slices.Chunk(candidates, c.MaxBatch) {
		found, err := c.allowedAmong(ctx, q, batch)
		if err != nil {
			return dst, err
		}
		if allowed = append(allowed, found...); len(allowed) > p.limit {
			break
		}
	}
	cursor := ""
	if len(allowed) > p.limit {
		allowed, cursor = allowed[:p.limit], allowed[p.limit]
	}
	return appendResults(dst, allowed, p.next(cursor), func(dst []byte, name string) []byte {
		return append(jsontree.AppendString(append(dst, `{"name":`...), name), '}')
	}), nil
}

// allowedAmong returns those of the actions that are allowed.
// A search has one context for all actions, so an action whose context type it does not fit is skipped.
func (c *Call) allowedAmong(ctx context.Context, q rawRequest, actions []string) ([]string, error) {
	var asked, allowed []string
	var requests []engine.Request
	for _, q.action.name = range actions {
		request, err := c.withoutContext(q)
		if err != nil {
			return nil, badRequest(err)
		}
		if request.Context, err = c.context(q, request.Action); err == nil {
			asked, requests = append(asked, q.action.name), append(requests, request)
		}
	}
	outcomes, err := c.Gateway.AuthorizeBatch(ctx, c.Engine, requests)
	for i, outcome := range outcomes {
		if outcome.Allow {
			allowed = append(allowed, asked[i])
		} else if outcome.Err != nil && wire.FailureOf(outcome.Err).Code != wire.BadRequest {
			return nil, outcome.Err
		}
	}
	return allowed, err
}

func appendResults[T any](dst []byte, results []T, nextToken string, appendResult func([]byte, T) []byte) []byte {
	dst = jsontree.AppendString(append(dst, `{"page":{"next_token":`...), nextToken)
	dst = strconv.AppendInt(append(dst, `,"count":`...), int64(len(results)), 10)
	return append(jsontree.AppendArray(append(dst, `},"results":`...), results, appendResult), '}')
}
