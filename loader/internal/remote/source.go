// Package remote is the source behind the kinds http and exec: it asks a loader that runs in another process.
// Start at Source. Both kinds carry the same JSON (message.go), over HTTP (http.go) or a child's pipes (exec.go, child.go).
package remote

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cedar-policy/cedar-go/types"
	"golang.org/x/sync/errgroup"

	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

const (
	maxPerCall         = 1000 // uids asked about, or ids listed
	maxConcurrentCalls = 4    // for one query

	defaultTimeout        = 5 * time.Second
	defaultMaxAnswerBytes = 32 << 20
)

// transport carries one JSON object to the loader, and returns the object that answers it.
type transport interface {
	exchange(ctx context.Context, message []byte) (*jsontree.Node, error)
	callTimeout() time.Duration
	close()
}

// limits are the settings that both transports have.
type limits struct {
	timeout        time.Duration
	maxAnswerBytes int
}

func newLimits(timeout time.Duration, maxAnswerBytes int) (limits, error) {
	switch {
	case timeout < 0:
		return limits{}, errors.New("`timeout` cannot be negative")
	case maxAnswerBytes < 0:
		return limits{}, errors.New("`max_answer_bytes` cannot be negative")
	}
	l := limits{timeout, maxAnswerBytes}
	if timeout == 0 {
		l.timeout = defaultTimeout
	}
	if maxAnswerBytes == 0 {
		l.maxAnswerBytes = defaultMaxAnswerBytes
	}
	return l, nil
}

func (l limits) callTimeout() time.Duration { return l.timeout }

func (l limits) timeoutError() error {
	return fmt.Errorf("no answer within the `timeout` of %s: %w", l.timeout, context.DeadlineExceeded)
}

func (l limits) sizeError() error {
	return fmt.Errorf("the answer is larger than `max_answer_bytes`, %d", l.maxAnswerBytes)
}

// Source is a facts.Source and facts.Lister.
type Source struct {
	transport transport
	name      string // for errors
	lists     bool
}

// Timeout returns how long a call may take.
func (s *Source) Timeout() time.Duration { return s.transport.callTimeout() }

// Fetch implements facts.Source.
func (s *Source) Fetch(ctx context.Context, query *facts.Query) ([]*facts.Entity, error) {
	if len(query.Needs) <= maxPerCall {
		return s.call(ctx, query)
	}
	found := make([]*facts.Entity, len(query.Needs))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(maxConcurrentCalls)
	rest := found
	for needs := range slices.Chunk(query.Needs, maxPerCall) {
		into := rest[:len(needs)]
		rest = rest[len(needs):]
		group.Go(func() error {
			some, err := s.call(ctx, &facts.Query{Schema: query.Schema, Needs: needs, Strict: query.Strict})
			copy(into, some)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	return found, nil
}

func (s *Source) call(ctx context.Context, query *facts.Query) ([]*facts.Entity, error) {
	if len(query.Needs) == 0 {
		return nil, nil
	}
	asked := newEntitiesCall(query)
	answer, err := s.transport.exchange(ctx, asked.encode())
	if err != nil {
		return nil, s.withName(err)
	}
	found, err := asked.decode(answer)
	return found, s.withName(err)
}

// Lists implements facts.Lister.
func (s *Source) Lists(types.EntityType) bool { return s.lists }

// ListIDs implements facts.Lister.
func (s *Source) ListIDs(ctx context.Context, listing facts.Listing) ([]types.String, error) {
	ids, err := facts.FillPage(ctx, s.list, listing)
	return ids, s.withName(err)
}

func (s *Source) list(ctx context.Context, name types.EntityType, after *types.String, limit int) ([]types.String, error) {
	answer, err := s.transport.exchange(ctx, encodeListing(name, after, min(limit, maxPerCall)))
	if err != nil {
		return nil, err
	}
	return decodeIDs(answer)
}

// Close releases the connections, or stops the children.
func (s *Source) Close() error {
	s.transport.close()
	return nil
}

func (s *Source) withName(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", s.name, err)
}
