package server

import (
	"encoding/json"
	"net/http"
	"strconv"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/cmd/internal/wire"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/impact"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
	"github.com/shingle-authz/shingle/policy"
)

const (
	impactBudget   = 30 * time.Second // Proxies commonly wait for a minute.
	impactExamples = 20
	maxExamples    = 1000
)

// impact compares the policies in the body with those in force. Only one comparison runs at a time, since each holds a connection throughout.
func (s *Server) impact(c *call) error {
	options, err := impactOptions(c.body)
	if err != nil {
		return wire.Fail(wire.BadRequest, "%v", err)
	}
	if !s.comparing.TryLock() {
		return wire.Fail(wire.Overloaded, "another comparison is running on this gateway; try again")
	}
	defer s.comparing.Unlock()
	proposed, err := s.proposedEngine(c)
	if err != nil {
		return err
	}
	_ = http.NewResponseController(c.writer).SetWriteDeadline(time.Now().Add(impactBudget + 2*s.cfg.ClientTimeout)) // Without it, the usual one holds.
	options.Claims = s.gateway.Identity().Tokens.Claims()
	report, err := impact.Compare(c.ctx, c.engine, proposed, options)
	if err == nil {
		c.out, err = json.Marshal(report)
	}
	return err
}

func impactOptions(body *jsontree.Node) (o impact.Options, err error) {
	o = impact.Options{Limit: impactExamples, Budget: impactBudget}
	if err := body.Only("policies", "principal", "action", "context", "limit"); err != nil {
		return o, err
	}
	for key, uid := range map[string]*types.EntityUID{"principal": &o.Principal, "action": &o.Action} {
		if node := body.Get(key); node.Given() {
			if *uid, err = cedarjson.UID(node); err != nil {
				return o, wire.Fail(wire.BadRequest, "%s: %v", key, err)
			}
		}
	}
	if node := body.Get("context"); node.Given() {
		o.Context = node
	}
	if node := body.Get("limit"); node.Given() {
		if o.Limit, err = strconv.Atoi(node.Text); err != nil || node.Kind != jsontree.Number || o.Limit > maxExamples {
			return o, wire.Fail(wire.BadRequest, "limit: expected an integer of at most %d", maxExamples)
		}
	}
	return o, nil
}

// explainImpact decides one request both ways. It is no real request, so it reaches neither an upstream authorizer nor the decision log.
func (s *Server) explainImpact(c *call) error {
	if err := c.body.Only("policies", "request"); err != nil {
		return wire.Fail(wire.BadRequest, "%v", err)
	} else if !c.body.Get("request").Is(jsontree.Object) {
		return wire.Fail(wire.BadRequest, `"request" is needed, as an object`)
	}
	request, err := wire.Decoder{Bundle: c.engine.Bundle()}.Request(c.body.Get("request"))
	if err != nil {
		return err
	}
	request.Explain, request.Consistency = true, engine.Consistency{Fresh: true}
	proposed, err := s.proposedEngine(c)
	if err != nil {
		return err
	}
	inForce, err := proposed.With(c.engine.Bundle())
	if err != nil {
		return err
	}
	for i, e := range []*engine.Engine{inForce, proposed} {
		result, err := e.Authorize(c.ctx, request)
		if err != nil {
			return err
		}
		c.out = wire.AppendResult(append(c.out, []string{`{"before":{"result":`, `},"after":{"result":`}[i]...), &result, true)
		if slice, err := e.Slice(c.ctx, request, engine.Minimal); err == nil { // There is none if a forbid cannot be checked.
			c.out = wire.AppendSlice(append(c.out, `,"slice":`...), &slice, true)
		}
	}
	c.out = append(c.out, "}}"...)
	return nil
}

// proposedEngine has the body's policies, with the schema and the links that are in force.
func (s *Server) proposedEngine(c *call) (*engine.Engine, error) {
	text, inForce := c.body.Get("policies"), (*bundle.Bundle)(c.engine.Bundle())
	if !text.Is(jsontree.String) {
		return nil, wire.Fail(wire.BadRequest, `"policies" is needed: all the static policies and templates, as one text`)
	}
	links, err := json.Marshal(append([]bundle.Link{}, inForce.Links()...))
	if err != nil {
		return nil, err
	}
	b, err := bundle.Compile(bundle.Inputs{
		Schema:   bundle.File{Name: "the schema in force", Data: []byte(inForce.Schema().Text())},
		Policies: []bundle.File{{Name: "policies", Data: []byte(text.Text)}},
		Links:    []bundle.File{{Name: "the links in force", Data: links}},
	}, inForce)
	var e *engine.Engine
	if err == nil {
		e, err = s.gateway.EngineWithoutUpstream((*policy.Bundle)(b))
	}
	if err != nil {
		return nil, wire.Fail(wire.BadRequest, "%v", err)
	}
	return e, nil
}
