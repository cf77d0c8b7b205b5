package identity

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/shingle-authz/shingle/cmd/internal/wire"
)

const (
	// fetchPause is the least time between two fetches, so that forged tokens cannot flood the issuer.
	fetchPause = 5 * time.Second
	// Keys of this age are fetched again in the background.
	refreshAge = 30 * time.Second
	// At this age, a request waits for that fetch. So a withdrawn key works no longer than this, while the issuer answers.
	waitAge = time.Minute
	// At this age, keys stop serving even though the issuer cannot be reached.
	maxAge = 24 * time.Hour
)

// keySource keeps one issuer's keys current.
type keySource struct {
	discovery *discovery
	timeout   time.Duration
	log       *slog.Logger
	state     atomic.Pointer[keyState]

	mutex    sync.Mutex
	fetching chan struct{} // closed when the latest fetch has ended
	cancel   context.CancelFunc
}

// keyState is the outcome of the fetches so far. It is immutable.
type keyState struct {
	keys    []*key
	fetched time.Time // when the last fetch that succeeded began
	ended   time.Time // when the last fetch ended
	failure error     // of the last fetch
}

func newKeySource(d *discovery, timeout time.Duration, log *slog.Logger) *keySource {
	s := &keySource{discovery: d, timeout: timeout, log: log}
	s.state.Store(new(keyState))
	return s
}

// current returns the keys that may be used now.
func (s *keySource) current(ctx context.Context, now time.Time) ([]*key, error) {
	state := s.state.Load()
	switch age := now.Sub(state.fetched); {
	case age < refreshAge:
		return state.keys, nil
	case age < waitAge, age < maxAge && state.failure != nil && now.Sub(state.ended) < waitAge: // An issuer that is down must not slow every request.
		s.startFetch(ctx, now)
		return state.keys, nil
	}
	state, err := s.awaitFetch(ctx, now)
	if err != nil {
		return nil, err
	}
	if now.Sub(state.fetched) >= maxAge {
		return nil, state.failure
	}
	return state.keys, nil
}

// signerOf returns the key that signed a token. If no known key did, the issuer may have a new one.
func (s *keySource) signerOf(ctx context.Context, signed *jose.JSONWebSignature, now time.Time) (*key, error) {
	known, err := s.current(ctx, now)
	if err != nil {
		return nil, err
	}
	if at := slices.IndexFunc(known, func(k *key) bool { return k.signed(signed) }); at >= 0 {
		return known[at], nil
	}
	state, err := s.awaitFetch(ctx, now)
	if err != nil {
		return nil, err
	}
	if at := slices.IndexFunc(state.keys, func(k *key) bool { return !slices.Contains(known, k) && k.signed(signed) }); at >= 0 {
		return state.keys[at], nil
	}
	// A token that names a known key and fails with it is forged, whatever the issuer would say.
	id := signed.Signatures[0].Header.KeyID
	if state.failure != nil && !slices.ContainsFunc(known, func(k *key) bool { return id != "" && k.KeyID == id }) {
		return nil, state.failure
	}
	return nil, refuse("no key of %s verifies its signature", s.discovery.issuer)
}

func (s *keySource) awaitFetch(ctx context.Context, now time.Time) (*keyState, error) {
	select {
	case <-s.startFetch(ctx, now):
		return s.state.Load(), nil
	case <-ctx.Done():
		return nil, wire.Fail(wire.IssuerFailed, "waiting for the keys of %s: %v", s.discovery.issuer, ctx.Err())
	}
}

// startFetch starts a fetch, unless one is in progress or has just ended. The channel is closed when the latest has ended.
func (s *keySource) startFetch(ctx context.Context, now time.Time) <-chan struct{} {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.cancel != nil || now.Sub(s.state.Load().ended) < fetchPause {
		return s.fetching
	}
	// Other requests wait for this fetch too, so it does not end with the one that began it.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), s.timeout)
	done := make(chan struct{})
	s.fetching, s.cancel = done, cancel
	go func() {
		defer close(done)
		defer cancel()
		next := s.fetch(ctx, now)
		s.mutex.Lock()
		defer s.mutex.Unlock()
		s.state.Store(next)
		s.cancel = nil
	}()
	return done
}

func (s *keySource) fetch(ctx context.Context, now time.Time) *keyState {
	last, began := s.state.Load(), time.Now()
	keys, err := s.discovery.fetchKeys(ctx)
	ended := now.Add(time.Since(began))
	if err != nil {
		failure := wire.Fail(wire.IssuerFailed, "the keys of %s could not be fetched: %v", s.discovery.issuer, err)
		if last.failure == nil && last.keys != nil {
			s.log.Warn("an issuer cannot be reached, so its known keys go on serving", "error", failure)
		}
		return &keyState{keys: last.keys, fetched: last.fetched, ended: ended, failure: failure}
	}
	// A key that has not changed keeps its address, which is how a remembered token finds it again.
	for i, fetched := range keys {
		if at := slices.IndexFunc(last.keys, func(k *key) bool { return k.text == fetched.text }); at >= 0 {
			keys[i] = last.keys[at]
		}
	}
	return &keyState{keys: keys, fetched: now, ended: ended}
}

func (s *keySource) close() {
	s.mutex.Lock()
	cancel, done := s.cancel, s.fetching
	s.mutex.Unlock()
	if cancel != nil {
		cancel()
		<-done
	}
}
