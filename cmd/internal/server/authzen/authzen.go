// Package authzen answers the OpenID AuthZEN Authorization API 1.0. Each endpoint is a method of [Call] that appends its answer to a buffer.
// Start reading at Call.Evaluation in evaluate.go. request.go turns AuthZEN's request into Cedar's.
package authzen

import (
	"context"
	"time"

	"github.com/shingle-authz/shingle/cmd/internal/wire"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

// Gateway decides with an engine, and records what it decides.
type Gateway interface {
	Authorize(context.Context, *engine.Engine, engine.Request) (engine.Result, error)
	AuthorizeBatch(context.Context, *engine.Engine, []engine.Request) ([]engine.Outcome, error)
	List(context.Context, *engine.Engine, engine.Query, engine.Page) (engine.List, error)
}

// Call is what an endpoint needs to answer one request.
type Call struct {
	Gateway  Gateway
	Engine   *engine.Engine
	Names    *NameCache
	MaxBatch int
	// Timeout bounds evaluations that are made one after another.
	Timeout time.Duration

	resolved *nameIndex
	records  recordCache
}

func (c *Call) names() *nameIndex {
	if c.resolved == nil {
		c.resolved = c.Names.of((*schema.Schema)(c.Engine.Bundle().Schema()))
	}
	return c.resolved
}

// AppendFailure appends a failure, which in this protocol is only its message.
func AppendFailure(dst []byte, failure *wire.Failure) []byte {
	return jsontree.AppendString(dst, failure.Message)
}

func badRequest(err error) error { return wire.Fail(wire.BadRequest, "%v", err) }
