package upstream

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/policy"
)

// minReadInterval is the least time between two reads of the store, however often ReadSoon is called.
const minReadInterval = time.Second

// PolicyStore reads bundles from a Verified Permissions policy store. Read and Follow must not run at the same time.
//
// The service decides with its own policies, whatever the gateway holds. A slice that was made for older policies can lack
// the data that a new forbid tests. So once a store has been read, decisions fail while it holds policies
// that the gateway cannot serve, or has been unreadable for too long.
type PolicyStore struct {
	fetch        fetchFunc
	id           string
	poll         time.Duration
	maxStaleness time.Duration
	log          *slog.Logger
	readEarly    chan struct{}
	lastRead     atomic.Pointer[readOutcome]

	contents *contents
	bundle   *bundle.Bundle
}

// readOutcome describes the last complete read of the store.
type readOutcome struct {
	began    time.Time
	unusable error
}

// fetchFunc downloads a store's contents. It takes from last the statements that have not changed.
type fetchFunc func(ctx context.Context, last *contents) (*contents, error)

func newStore(fetch fetchFunc, s *settings, log *slog.Logger) *PolicyStore {
	return &PolicyStore{
		fetch: fetch, id: s.PolicyStore, poll: s.Poll, maxStaleness: s.MaxStaleness, log: log,
		readEarly: make(chan struct{}, 1), contents: &contents{},
	}
}

// checkCurrent returns an error if the gateway's bundle may differ from the store's, so that no decision may be asked for.
func (s *PolicyStore) checkCurrent() error {
	switch last := s.lastRead.Load(); {
	case last == nil:
		return nil
	case last.unusable != nil:
		return fmt.Errorf("the policy store holds what this gateway cannot serve: %.500w", last.unusable)
	case time.Since(last.began) > s.maxStaleness:
		return fmt.Errorf("the policy store has not been read for more than %s, so its policies may have changed", s.maxStaleness)
	}
	return nil
}

// Read returns the store's schema, policies, templates and links.
func (s *PolicyStore) Read(ctx context.Context) (*policy.Bundle, error) {
	if err := s.refresh(ctx, func(context.Context, *policy.Bundle) error { return nil }); err != nil {
		return nil, fmt.Errorf("policy store %s: %w", s.id, err)
	}
	return (*policy.Bundle)(s.bundle), nil
}

// Follow reads the store again and again until the context ends, and calls accept when its version changes.
func (s *PolicyStore) Follow(ctx context.Context, accept func(context.Context, *policy.Bundle) error) {
	reported := ""
	for s.wait(ctx) {
		switch err := s.refresh(ctx, accept); {
		case err == nil && reported != "":
			reported = ""
			s.log.Info("the policy store is followed again", "store", s.id)
		case err != nil && ctx.Err() == nil && err.Error() != reported:
			reported = err.Error()
			s.log.Error("the policy store cannot be followed", "store", s.id, "error", err)
		}
	}
}

// ReadSoon makes Follow read the store early.
func (s *PolicyStore) ReadSoon() {
	select {
	case s.readEarly <- struct{}{}:
	default:
	}
}

func (s *PolicyStore) wait(ctx context.Context) bool {
	due := time.After(s.poll)
	select {
	case <-time.After(min(s.poll, minReadInterval)):
	case <-ctx.Done():
	}
	select {
	case <-due:
	case <-s.readEarly:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

func (s *PolicyStore) refresh(ctx context.Context, accept func(context.Context, *policy.Bundle) error) error {
	ctx, cancel := context.WithTimeout(ctx, s.maxStaleness)
	defer cancel()
	began := time.Now()
	next, err := s.read(ctx)
	if errors.As(err, new(invalidContentsError)) { // A read takes several calls, and may have seen half of a change.
		next, err = s.read(ctx)
	}
	if err != nil && !errors.As(err, new(invalidContentsError)) {
		return err
	}
	if err == nil && (s.bundle == nil || next.Version() != s.bundle.Version()) {
		if err = accept(ctx, (*policy.Bundle)(next)); err == nil {
			s.bundle = next
			s.log.Info("read the policy store", "store", s.id, "version", next.Version(), "policies", next.Len())
		}
	}
	s.lastRead.Store(&readOutcome{began, err})
	return err
}

// invalidContentsError is the error of contents that were read in full but do not make a bundle.
type invalidContentsError struct{ error }

func (s *PolicyStore) read(ctx context.Context) (*bundle.Bundle, error) {
	fetched, err := s.fetch(ctx, s.contents)
	if err != nil {
		return nil, err
	}
	s.contents = fetched
	next, err := fetched.compile(s.bundle)
	if err != nil {
		return nil, invalidContentsError{err}
	}
	return next, nil
}
