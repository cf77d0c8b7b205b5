package cmd

import (
	"context"
	"database/sql"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/cmd/internal/gateway"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/events/ledger"
	"github.com/shingle-authz/shingle/internal/events/policylog"
	"github.com/shingle-authz/shingle/internal/impact"
	"github.com/shingle-authz/shingle/manifest"
	"github.com/shingle-authz/shingle/policy"
)

const tourTimeout = time.Minute

// tour is what `shingle demo` shows. Every result that it prints comes from the running gateway.
type tour struct {
	cfg *config.Config
	db  *sql.DB
	out io.Writer

	gateway *gateway.Gateway
	nats    *bus.Conn
	engine  *engine.Engine
}

func (t *tour) run(ctx context.Context, g *gateway.Gateway, url string) (err error) {
	ctx, cancel := context.WithTimeout(ctx, tourTimeout)
	defer cancel()
	t.gateway = g
	if t.nats, err = bus.Dial(ctx, bus.Config{URL: g.Follower().URL()}); err != nil {
		return err
	}
	defer t.nats.Close()
	t.say("A newsroom in SQLite: people sit at desks, and a desk may read its drafts.")
	for _, step := range []func(context.Context) error{t.showSlice, t.showImpact, t.changePolicies, t.revoke} {
		if err := step(ctx); err != nil {
			return fmt.Errorf("the demo failed: %w", err)
		}
	}
	t.say(`
Serving on %[1]s until Ctrl-C. See why alice may read it, in the console:

  %[1]s/ui#try?action=read&principal=alice&resource=harbour

Or ask it yourself:

  curl -s %[1]s/v1/authorize -H 'Content-Type: application/json' -d '{"principal": "User::\"alice\"", "action": "Action::\"read\"", "resource": "Story::\"harbour\""}'

Status: %[1]s/v1/status

To change the policies, edit %[3]s and run:

  shingle publish --nats %[4]s --schema %[2]s --policies %[3]s`, url, t.cfg.Schema, t.nextPolicies(), g.Follower().URL())
	return nil
}

func (t *tour) showSlice(ctx context.Context) error {
	if err := t.awaitEngine(ctx, func(*engine.Engine) bool { return true }); err != nil {
		return err
	}
	slice, err := t.engine.Slice(ctx, readsDraft("alice"), engine.Minimal)
	if err != nil {
		return err
	}
	t.say("\n1. May alice read the draft \"harbour\"? The slice holds only what the policies read: no body, no salary.\n")
	t.show(describeEntities(slice.Entities))
	return t.decide(ctx, "alice", "")
}

func (t *tour) showImpact(ctx context.Context) error {
	next, err := policy.Load(t.cfg.Schema, t.nextPolicies(), "")
	if err != nil {
		return err
	}
	changed, err := t.engine.With(next)
	if err != nil {
		return err
	}
	report, err := impact.Compare(ctx, t.engine, changed, impact.Options{Limit: 3, Budget: tourTimeout})
	if err == nil {
		t.say("\n2. A new policy is to hold back the stories of suspended agencies. Before it ships, `shingle impact` names who loses what:\n")
		t.show(describeImpact(report))
	}
	return err
}

func (t *tour) changePolicies(ctx context.Context) error {
	before := t.engine.Manifest()
	next, err := policy.Load(t.cfg.Schema, t.nextPolicies(), "")
	if err != nil {
		return err
	}
	if _, err := policylog.Publish(ctx, t.nats, (*bundle.Bundle)(next)); err != nil {
		return err
	}
	if err := t.awaitEngine(ctx, func(e *engine.Engine) bool { return e.Bundle().Version() == next.Version() }); err != nil {
		return err
	}
	slice, err := t.engine.Slice(ctx, readsDraft("alice"), engine.Minimal)
	if err != nil {
		return err
	}
	t.say("\n3. The policy is sent through NATS. The manifest follows:\n")
	t.show(manifest.Compare(before, t.engine.Manifest()).String())
	t.say("\n   And so does the same request's slice:\n")
	t.show(describeEntities(slice.Entities))
	return nil
}

func (t *tour) revoke(ctx context.Context) error {
	t.say("\n4. bob leaves the news desk.\n")
	if err := t.decide(ctx, "bob", ""); err != nil {
		return err
	}
	const leave = "DELETE FROM desk_members WHERE user_id = 'bob'"
	if _, err := t.db.ExecContext(ctx, leave); err != nil {
		return err
	}
	event := ledger.Event{UIDs: []types.EntityUID{readsDraft("bob").Principal}}
	token, err := t.nats.Invalidate(ctx, event)
	if err != nil {
		return err
	}
	t.show(fmt.Sprintf("SQL:  %s\nNATS: %s", leave, event.JSON()))
	return t.decide(ctx, "bob", fmt.Sprint(token))
}

func (t *tour) decide(ctx context.Context, user, token string) error {
	request := readsDraft(user)
	request.Consistency.AtLeast = token
	result, err := t.gateway.Authorize(ctx, t.engine, request)
	if err == nil {
		t.show(fmt.Sprintf("=> %s reads harbour: %s", user, strings.ReplaceAll(describeResult(&result), "\n  ", ", ")))
	}
	return err
}

func (t *tour) awaitEngine(ctx context.Context, wanted func(*engine.Engine) bool) (err error) {
	for {
		if t.engine, err = t.gateway.Engine(); err == nil && wanted(t.engine) {
			return nil
		}
		select {
		case <-time.After(5 * time.Millisecond):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (t *tour) nextPolicies() string { return filepath.Join(t.cfg.Dir, "policies-next.cedar") }

func (t *tour) say(format string, args ...any) { fmt.Fprintf(t.out, format+"\n", args...) }

func (t *tour) show(text string) {
	for line := range strings.Lines(text) {
		t.say("     %s", strings.TrimSuffix(line, "\n"))
	}
}

func readsDraft(user string) engine.Request {
	return engine.Request{
		Principal: types.NewEntityUID("User", types.String(user)),
		Action:    types.NewEntityUID("Action", "read"),
		Resource:  types.NewEntityUID("Story", "harbour"),
	}
}
