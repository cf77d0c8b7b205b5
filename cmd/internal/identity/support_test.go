package identity

import (
	"cmp"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/cmd/internal/wire"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/policy"
)

const testSchema = `entity Group, Org; entity Role enum ["admin"];
entity User in [Group, Role] {
  name?: String, level?: Long, mfa?: Bool, scopes?: Set<String>, org?: Org, since?: datetime, score?: decimal, from?: ipaddr,
  address?: { country: String, city?: String },
};
action view appliesTo { principal: User, resource: Org };`

// fixture is a verifier with one issuer, and a clock that only the test moves.
type fixture struct {
	*Verifier
	t      *testing.T
	issuer *testenv.Issuer
	bundle *policy.Bundle
	clock  time.Time
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func read(text string) (*Verifier, *policy.Bundle, error) {
	var document yaml.Node
	if err := yaml.Unmarshal([]byte(text), &document); err != nil {
		panic(err)
	}
	b := must(policy.Parse([]byte(testSchema), []byte(`permit (principal, action, resource);`), nil))
	v, err := New(&config.Config{File: "shingle.yaml", Identity: document.Content[0], Timeout: time.Minute}, slog.New(slog.DiscardHandler))
	if err == nil {
		err = v.Check((*schema.Schema)(b.Schema()))
	}
	return v, b, err
}

// start takes the keys of the issuer's item after `audience`.
func start(t *testing.T, keys string) *fixture {
	f := &fixture{t: t, issuer: testenv.StartIssuer(t), clock: time.Now()}
	var err error
	text := fmt.Sprintf("- { issuer: %q, audience: %s, %s }", f.issuer.URL, testenv.Audience, cmp.Or(keys, "principal: { type: User }"))
	if f.Verifier, f.bundle, err = read(text); err != nil {
		t.Fatal(err)
	}
	f.now = func() time.Time { return f.clock }
	t.Cleanup(func() { _ = f.Close() })
	return f
}

func (f *fixture) wait(d time.Duration) { f.clock = f.clock.Add(d) }

func (f *fixture) accepts(token string) wire.Principal {
	f.t.Helper()
	principal, err := f.Verify(f.t.Context(), f.bundle, token)
	if err != nil {
		f.t.Error(err)
	}
	return principal
}

func (f *fixture) fails(token string, code engine.Code, cause string) {
	f.t.Helper()
	_, err := f.Verify(f.t.Context(), f.bundle, token)
	if err == nil || wire.FailureOf(err).Code != code || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), "private") {
		f.t.Errorf("got %v, want %s with %q", err, code, cause)
	}
}

func (f *fixture) refuses(token, cause string) {
	f.t.Helper()
	f.fails(token, wire.BadPrincipalToken, cause)
}

func (f *fixture) hasFetched(want int64) {
	f.t.Helper()
	if got := f.issuer.Fetches.Load(); got != want {
		f.t.Errorf("the keys were fetched %d times, want %d", got, want)
	}
}
