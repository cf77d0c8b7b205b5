package wire

import (
	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

// Principal is who a token stands for.
type Principal struct {
	UID    types.EntityUID
	Claims *engine.Claims // nil if the token gives only the id
}

// readToken sets the principal from "principal_token". A null one needs a principal beside it: a query with neither is about everyone.
func (r *reader) readToken(token, principal *jsontree.Node) error {
	switch {
	case !token.Given() && principal.Given():
		return nil
	case principal.Given():
		return Fail(BadRequest, "give either principal or principal_token, not both")
	case !token.Is(jsontree.String):
		return Fail(BadRequest, "principal_token: expected a string, got %s", token.Kind)
	case r.decoder.Verify == nil:
		return Fail(BadRequest, "principal_token: tokens are not verified here; give principal")
	}
	verified, err := r.decoder.Verify(token.Text)
	r.Principal, r.Claims, r.UnknownPrincipal = verified.UID, verified.Claims, false
	return err
}

// verifyingOnce returns a decoder that verifies each token once, so that the requests of a batch agree about it.
func (d Decoder) verifyingOnce() Decoder {
	type outcome struct {
		principal Principal
		err       error
	}
	outcomes := map[string]outcome{}
	return Decoder{Bundle: d.Bundle, Verify: func(token string) (Principal, error) {
		o, seen := outcomes[token]
		if !seen {
			o.principal, o.err = d.Verify(token)
			outcomes[token] = o
		}
		return o.principal, o.err
	}}
}
