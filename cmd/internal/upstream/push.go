package upstream

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
	"github.com/shingle-authz/shingle/policy"
)

const (
	pushTimeout = 30 * time.Second
	// minRepairInterval keeps every request from causing a push when pushing does not end the drift.
	minRepairInterval = time.Second
)

// ErrUnavailable marks a push that failed for a reason other than the bundle, and may work later.
var ErrUnavailable = errors.New("the policies could not be pushed")

// Pusher keeps cedar-agent's policies equal to the gateway's.
//
// The agent holds one set of policies and does not say which. So it can evaluate a slice that was made for other policies:
// during a push, after it restarts, or when another gateway has pushed. If its answer still equals the engine's own, the answer
// is right. Otherwise the engine reports drift, and the request can be asked again after Repair.
type Pusher struct {
	client *client
	log    *slog.Logger

	lock     *semaphore.Weighted // protects the fields below, and is held from a push until its swap
	current  *policy.Bundle
	pushed   bool
	repaired time.Time
}

func newPusher(c *client, log *slog.Logger) *Pusher {
	return &Pusher{client: c, log: log, lock: semaphore.NewWeighted(1)}
}

// Begin names the bundle that the gateway starts on, and must come before any other call. Without it, Repair does nothing.
// It does not push: the bundle may come from files that are older than what the rest of the fleet serves.
func (p *Pusher) Begin(first *policy.Bundle) { p.current = first }

// PushFirst pushes the current bundle, unless some push has already worked.
func (p *Pusher) PushFirst(ctx context.Context) error {
	if err := p.lock.Acquire(ctx, 1); err != nil {
		return fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	defer p.lock.Release(1)
	if p.pushed {
		return nil
	}
	return p.push(ctx, p.current)
}

// Switch pushes the bundle, and calls swap if the agent took it.
func (p *Pusher) Switch(ctx context.Context, next *policy.Bundle, swap func()) error {
	if err := p.lock.Acquire(ctx, 1); err != nil {
		return fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	defer p.lock.Release(1)
	if err := p.push(ctx, next); err != nil {
		return err
	}
	p.current = next
	swap()
	return nil
}

// Repair waits for any switch under way. Then, if the drift was seen with the bundle that is still current, it pushes that again.
func (p *Pusher) Repair(ctx context.Context, drifted *policy.Bundle) {
	if p.lock.Acquire(ctx, 1) != nil {
		return
	}
	if p.current == nil || p.current.Version() != drifted.Version() || time.Since(p.repaired) < minRepairInterval {
		p.lock.Release(1)
		return
	}
	done := make(chan struct{})
	// Other requests wait for this push, so it goes on if this caller gives up.
	go func() {
		defer close(done)
		defer p.lock.Release(1)
		err := p.push(context.WithoutCancel(ctx), p.current)
		p.repaired = time.Now()
		if err != nil {
			p.log.Error("cedar-agent holds other policies", "error", err)
		} else {
			p.log.Warn("cedar-agent held other policies, and was given them again", "version", p.current.Version())
		}
	}()
	select {
	case <-done:
	case <-ctx.Done():
	}
}

func (p *Pusher) push(ctx context.Context, b *policy.Bundle) error {
	ctx, cancel := context.WithTimeout(ctx, pushTimeout)
	defer cancel()
	call := func(method, path string, body []byte) ([]byte, error) {
		got, err := p.client.send(ctx, method, path, b.Version(), body)
		return got.body, err
	}
	policies := encodePolicies(b)
	_, err := call(http.MethodPut, "v1/policies", policies)
	if statusOf(err) == http.StatusBadRequest {
		err = p.pushReplacingSchema(call, b, policies, err)
	}
	switch status := statusOf(err); {
	case status == http.StatusBadRequest, status == http.StatusUnprocessableEntity:
		return fmt.Errorf("the policies were refused, perhaps for a feature that the agent's Cedar lacks: %w", err)
	case isOverBodyLimit(ctx, p.client, len(policies), err):
		return fmt.Errorf("the policies take %d bytes, which is over the agent's JSON limit: %w", len(policies), err)
	}
	if err != nil {
		return fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	p.pushed = true
	return nil
}

// pushReplacingSchema pushes to an agent that holds a schema. Such an agent checks new policies against its old schema,
// and a new schema against its old policies. So the schema is deleted first, and put back after the policies.
func (p *Pusher) pushReplacingSchema(call func(method, path string, body []byte) ([]byte, error), b *policy.Bundle, policies []byte, refused error) error {
	schema, err := call(http.MethodGet, "v1/schema", nil)
	if held, unreadable := jsontree.Parse(schema); err != nil || unreadable != nil || len(held.Items) == 0 {
		return refused
	}
	if _, err := call(http.MethodDelete, "v1/schema", nil); err != nil {
		return err
	}
	if _, err = call(http.MethodPut, "v1/policies", policies); err == nil {
		schema = compiled(b).Schema().JSON()
	}
	if _, lost := call(http.MethodPut, "v1/schema", schema); lost != nil {
		p.log.Warn("cedar-agent is left without a schema, which its decisions do not use", "error", lost)
	}
	// In checking a schema, the agent escapes the ids of its policies once more. Putting them again restores the ids.
	if err == nil {
		_, err = call(http.MethodPut, "v1/policies", policies)
	} else if p.pushed {
		_, _ = call(http.MethodPut, "v1/policies", encodePolicies(p.current)) // If it fails, the drift causes another push.
	}
	return err
}

// encodePolicies writes each link as a static policy with the link's id, since the agent has no templates.
func encodePolicies(b *policy.Bundle) []byte {
	policies := slices.SortedFunc(compiled(b).Policies(), func(a, b *bundle.Policy) int { return strings.Compare(a.ID, b.ID) })
	return jsontree.AppendArray(nil, policies, func(dst []byte, p *bundle.Policy) []byte {
		dst = jsontree.AppendString(append(dst, `{"id":`...), p.ID)
		dst = jsontree.AppendString(append(dst, `,"content":`...), string(p.Cedar().MarshalCedar()))
		return append(dst, '}')
	})
}
