// Package identity turns a user's token, a JWT, into a principal. Start reading at Verifier.Verify.
// token.go checks a token, keys.go and discovery.go keep an issuer's keys current, and claims.go converts claims by the schema.
//
// Errors are logged and sent to callers, so none holds any part of a token.
package identity

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"go.yaml.in/yaml/v3"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/cmd/internal/wire"
	"github.com/shingle-authz/shingle/policy"
)

// maxRemembered is how many tokens need no second look at their signature.
const maxRemembered = 10_000

// Verifier checks tokens against the configured issuers. It is safe for concurrent use.
type Verifier struct {
	issuers    []*issuer
	remembered *lru.Cache[[sha256.Size]byte, *verified] // by the token's digest, so that no token is kept
	now        func() time.Time
}

// verified is a token that has passed, with all that must still hold when it comes again.
type verified struct {
	principal wire.Principal
	schema    *policy.Schema
	expires   time.Time
	source    *keySource
	key       *key
}

// New reads `identity`. It asks no issuer anything until a token needs it. Without issuers, it refuses every token.
func New(cfg *config.Config, log *slog.Logger) (*Verifier, error) {
	v := &Verifier{now: time.Now}
	if cfg.Identity == nil {
		return v, nil
	}
	if cfg.Identity.Kind != yaml.SequenceNode {
		return nil, fmt.Errorf("%s: line %d: `identity` is a list, with an item such as `- issuer: https://login.example.com` for each issuer", cfg.File, cfg.Identity.Line)
	}
	var problems []error
	for _, node := range cfg.Identity.Content {
		place := fmt.Sprintf("%s: line %d: identity", cfg.File, node.Line)
		if err := v.add(node, place, cfg, log); err != nil {
			problems = append(problems, fmt.Errorf("%s: %w", place, err))
		}
	}
	var err error
	v.remembered, err = lru.New[[sha256.Size]byte, *verified](maxRemembered)
	return v, errors.Join(append(problems, err)...)
}

func (v *Verifier) add(node *yaml.Node, place string, cfg *config.Config, log *slog.Logger) error {
	i, err := readIssuer(node)
	if err != nil {
		return err
	}
	for _, earlier := range v.issuers {
		if earlier.URL != i.URL {
			continue
		}
		if slices.ContainsFunc(i.Audience, func(name string) bool { return slices.Contains(earlier.Audience, name) }) {
			return errors.New("an earlier item has the same issuer and audience")
		}
		i.keys = earlier.keys
	}
	if i.keys == nil {
		if i.CA != "" && !filepath.IsAbs(i.CA) {
			i.CA = filepath.Join(cfg.Dir, i.CA)
		}
		trusted, err := config.TLS{CA: i.CA}.Load()
		if err != nil {
			return fmt.Errorf("ca: %w", err)
		}
		i.keys = newKeySource(newDiscovery(i.URL, trusted), cfg.Timeout, log)
	}
	i.place, v.issuers = place, append(v.issuers, i)
	return nil
}

// Verify returns the principal of a token. Its error is a wire.Failure.
func (v *Verifier) Verify(ctx context.Context, b *policy.Bundle, token string) (wire.Principal, error) {
	switch {
	case len(v.issuers) == 0:
		return wire.Principal{}, refuse("the gateway trusts no issuer: its configuration has no `identity`")
	case len(token) > maxTokenBytes:
		return wire.Principal{}, refuse("it is longer than %d bytes", maxTokenBytes)
	}
	digest, now := sha256.Sum256([]byte(token)), v.now()
	if seen, found := v.remembered.Get(digest); found {
		if now.Before(seen.expires) && seen.schema == b.Schema() {
			keys, err := seen.source.current(ctx, now)
			if err != nil {
				return wire.Principal{}, err
			}
			if slices.Contains(keys, seen.key) {
				return seen.principal, nil
			}
		}
		v.remembered.Remove(digest)
	}
	passed, err := v.verifyAnew(ctx, b, token, now)
	if err != nil {
		return wire.Principal{}, err
	}
	v.remembered.Add(digest, passed)
	return passed.principal, nil
}

// Probe fetches each issuer's keys, for `shingle check`. It returns a line for each issuer that has some, and an error for the others.
func (v *Verifier) Probe(ctx context.Context) (passed []string, err error) {
	var problems []error
	for _, i := range v.issuers {
		switch keys, err := i.keys.current(ctx, v.now()); {
		case err != nil:
			problems = append(problems, fmt.Errorf("%s: %w", i.place, err))
		case len(keys) == 0:
			problems = append(problems, fmt.Errorf("%s: %s publishes no key that can verify a token: an RSA key of 2048 bits or more, an EC key or an Ed25519 key", i.place, i.URL))
		default:
			passed = append(passed, fmt.Sprintf("issuer %s: it publishes signing keys (%d)", i.URL, len(keys)))
		}
	}
	return passed, errors.Join(problems...)
}

// Close ends the fetches that are in progress.
func (v *Verifier) Close() error {
	for _, i := range v.issuers {
		i.keys.close()
	}
	return nil
}

func refuse(format string, args ...any) error {
	return wire.Fail(wire.BadPrincipalToken, "the principal's token is refused: "+format, args...)
}
