package authzen

import (
	"context"
	"errors"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

// SearchSubjects lists the subjects of a type that may take the action on the resource, by id.
func (c *Call) SearchSubjects(ctx context.Context, body *jsontree.Node, dst []byte) ([]byte, error) {
	return c.searchEntities(ctx, body, dst, subjectKey)
}

// SearchResources lists the resources of a type on which the subject may take the action, by id.
func (c *Call) SearchResources(ctx context.Context, body *jsontree.Node, dst []byte) ([]byte, error) {
	return c.searchEntities(ctx, body, dst, resourceKey)
}

func (c *Call) searchEntities(ctx context.Context, body *jsontree.Node, dst []byte, searched string) ([]byte, error) {
	q, p, err := readSearch(body, searched)
	if err != nil {
		return dst, err
	}
	request, err := c.request(q)
	query := engine.Query{Request: request, UnknownPrincipal: searched == subjectKey, UnknownResource: searched == resourceKey}
	name := q.resource.name
	if searched == subjectKey {
		name = q.subject.name
	}
	var list engine.List
	if err == nil {
		if list, err = c.Gateway.List(ctx, c.Engine, query, engine.Page{Limit: p.limit, Cursor: p.cursor}); err != nil {
			return dst, err
		}
	} else if !errors.As(err, new(notInSchemaError)) {
		return dst, badRequest(err)
	}
	return appendResults(dst, list.UIDs, p.next(list.Cursor), func(dst []byte, uid types.EntityUID) []byte {
		return cedarjson.AppendUID(dst, types.NewEntityUID(types.EntityType(name), uid.ID))
	}), nil
}
