package checkup

import (
	"context"
	"fmt"
	"log/slog"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/cmd/internal/gateway"
	"github.com/shingle-authz/shingle/policy"
)

// checkIdentity checks `identity` and `routes` against the schema, and fetches each issuer's keys.
func (r *Report) checkIdentity(ctx context.Context, cfg *config.Config, b *policy.Bundle) {
	identity, err := gateway.ReadIdentity(cfg, slog.New(slog.DiscardHandler))
	if err != nil {
		r.fail("", err)
		return
	}
	defer identity.Tokens.Close()
	if err := identity.Check(b); err != nil {
		r.fail("", err)
	} else if len(identity.Routes) > 0 {
		r.Passed = append(r.Passed, fmt.Sprintf("the routes (%d) fit the schema", len(cfg.Routes.Content)))
	}
	passed, err := identity.Tokens.Probe(ctx)
	r.fail("", err)
	r.Passed, r.Warnings = append(r.Passed, passed...), append(r.Warnings, identity.Tokens.Warnings()...)
}
