package gateway

import (
	"context"
	"errors"
	"log/slog"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/cmd/internal/forwardauth"
	"github.com/shingle-authz/shingle/cmd/internal/identity"
	"github.com/shingle-authz/shingle/cmd/internal/wire"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/policy"
)

// Identity holds `identity` and `routes`.
type Identity struct {
	Tokens *identity.Verifier
	Routes forwardauth.Routes
}

// ReadIdentity reads both. The caller closes Tokens.
func ReadIdentity(cfg *config.Config, log *slog.Logger) (Identity, error) {
	tokens, tokensErr := identity.New(cfg, log)
	routes, routesErr := forwardauth.Read(cfg)
	return Identity{tokens, routes}, errors.Join(tokensErr, routesErr)
}

// Check returns the places where they do not fit a bundle's schema.
func (i Identity) Check(b *policy.Bundle) error {
	s := (*schema.Schema)(b.Schema())
	if err := i.Tokens.Check(s); err != nil {
		return err
	}
	return i.Routes.Check(s, i.Tokens.PrincipalTypes())
}

func (g *Gateway) openIdentity() (err error) {
	if g.identity, err = ReadIdentity(g.cfg, g.log); err != nil {
		return err
	}
	g.closers = append(g.closers, g.identity.Tokens.Close)
	for _, warning := range g.identity.Tokens.Warnings() {
		g.log.Warn(warning)
	}
	return nil
}

// Identity returns the gateway's issuers and routes.
func (g *Gateway) Identity() Identity { return g.identity }

// Decoder returns what reads requests for an engine from Engine, and verifies their tokens.
func (g *Gateway) Decoder(ctx context.Context, e *engine.Engine) wire.Decoder {
	return wire.Decoder{Bundle: e.Bundle(), Verify: func(token string) (wire.Principal, error) {
		return g.identity.Tokens.Verify(ctx, e.Bundle(), token)
	}}
}
