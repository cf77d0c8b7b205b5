package authzen

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedarjson"
	"github.com/shingle-authz/shingle/internal/facts"
	"github.com/shingle-authz/shingle/internal/jsontree"
)

const (
	// scanStep is how many candidates are decided together.
	scanStep = 200
	// afterMark starts a cursor, which would otherwise be empty after the id "".
	afterMark = ">"
)

// SearchSubjects lists the subjects of a type that may take the action on the resource, by id.
func (c *Call) SearchSubjects(ctx context.Context, body *jsontree.Node, dst []byte) ([]byte, error) {
	return c.searchEntities(ctx, body, dst, subjectKey)
}

// SearchResources lists the resources of a type on which the subject may take the action, by id.
func (c *Call) SearchResources(ctx context.Context, body *jsontree.Node, dst []byte) ([]byte, error) {
	return c.searchEntities(ctx, body, dst, resourceKey)
}

func (c *Call) searchEntities(ctx context.Context, body *jsontree.Node, dst []byte, sought string) ([]byte, error) {
	q, p, err := readSearch(body, sought)
	if err != nil {
		return dst, err
	}
	request, err := c.request(q)
	open, name := &request.Resource, q.resource.name
	if sought == subjectKey {
		open, name = &request.Principal, q.subject.name
	}
	var ids []types.String
	var cursor string
	if err == nil {
		if ids, cursor, err = c.scan(ctx, &request, open, p); err != nil {
			return dst, err
		}
	} else if !errors.As(err, new(unknown)) {
		return dst, badRequest(err)
	}
	return appendResults(dst, ids, p.next(cursor), func(dst []byte, id types.String) []byte {
		return cedarjson.AppendUID(dst, types.NewEntityUID(types.EntityType(name), id))
	}), nil
}

// scan decides the request with each id in turn in its open entity. When time runs short, it ends the page early.
func (c *Call) scan(ctx context.Context, request *engine.Request, open *types.EntityUID, p page) (allowed []types.String, cursor string, err error) {
	listing := facts.Listing{Schema: c.names().schema, Type: open.Type, Limit: min(scanStep, c.MaxBatch)}
	if p.cursor != "" {
		listing.After = new(types.String(p.cursor[len(afterMark):]))
	}
	for deadline := time.Now().Add(c.Timeout / 2); ; {
		ids, err := c.listIDs(ctx, listing)
		if err != nil {
			return nil, "", err
		}
		requests := make([]engine.Request, len(ids))
		for i, id := range ids {
			open.ID = id
			requests[i] = *request
		}
		outcomes, err := c.Gateway.AuthorizeBatch(ctx, c.Engine, requests)
		if err != nil {
			return nil, "", err
		}
		for i, outcome := range outcomes {
			switch {
			case outcome.Err != nil:
				return nil, "", outcome.Err
			case outcome.Allow && len(allowed) == p.limit:
				return allowed, afterMark + string(*listing.After), nil
			case outcome.Allow:
				allowed = append(allowed, ids[i])
			}
			listing.After = &ids[i]
		}
		if len(ids) < listing.Limit {
			return allowed, "", nil
		}
		if time.Now().After(deadline) {
			return allowed, afterMark + string(*listing.After), nil
		}
	}
}

// listIDs takes the ids of an enumerated type from the schema.
func (c *Call) listIDs(ctx context.Context, listing facts.Listing) ([]types.String, error) {
	enum := listing.Schema.Entity(listing.Type).Enum
	if enum == nil {
		return c.Gateway.ListIDs(ctx, listing)
	}
	enum = slices.DeleteFunc(slices.Clone(enum), func(id types.String) bool { return listing.After != nil && id <= *listing.After })
	return enum[:min(len(enum), listing.Limit)], nil
}
