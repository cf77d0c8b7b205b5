package events

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/shingle-authz/shingle/internal/bundle"
	"github.com/shingle-authz/shingle/internal/bus"
	"github.com/shingle-authz/shingle/internal/policylog"
)

const (
	// surveyWindow is how long gateways have to answer. Nobody knows how many there are.
	surveyWindow  = 500 * time.Millisecond
	pollPause     = 50 * time.Millisecond
	answerTimeout = 5 * time.Second
	// goneAfter is how long a gateway may be silent before it no longer counts as live.
	goneAfter = 10 * time.Second
)

// roll holds the last answer of each gateway.
type roll struct {
	conn    *bus.Conn
	answers *nats.Subscription
	latest  map[string]Status
	heard   map[string]time.Time
	nobody  bool // no gateway was listening to the last call
}

func newRoll(conn *bus.Conn) (*roll, error) {
	answers, err := conn.NATS.SubscribeSync(conn.NATS.NewInbox())
	return &roll{conn: conn, answers: answers, latest: map[string]Status{}, heard: map[string]time.Time{}}, err
}

func (r *roll) close() { _ = r.answers.Unsubscribe() }

// call asks every gateway, and listens for a while.
func (r *roll) call(ctx context.Context, window time.Duration) error {
	if err := r.conn.NATS.PublishRequest(r.conn.Subject(bus.Status), r.answers.Subject, nil); err != nil {
		return r.conn.Explain(err)
	}
	listening, cancel := context.WithTimeout(ctx, window)
	defer cancel()
	for r.nobody = false; ; {
		m, err := r.answers.NextMsgWithContext(listening)
		switch {
		case errors.Is(err, nats.ErrNoResponders):
			r.nobody = true
			return nil
		case listening.Err() != nil:
			return ctx.Err()
		case err != nil:
			return err
		}
		var status Status
		if json.Unmarshal(m.Data, &status) == nil && status.ID != "" {
			r.latest[status.ID], r.heard[status.ID] = status, time.Now()
		}
	}
}

func (r *roll) list() []Status {
	return slices.SortedFunc(maps.Values(r.latest), func(a, b Status) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID))
	})
}

// Survey returns the Status of each live gateway, by name.
func Survey(ctx context.Context, conn *bus.Conn) ([]Status, error) {
	var head uint64
	if stream, err := conn.FindStream(ctx); err == nil { // Without it, what gateways say of their lag stands.
		head = stream.CachedInfo().State.LastSeq
	}
	r, err := newRoll(conn)
	if err != nil {
		return nil, err
	}
	defer r.close()
	if err := r.call(ctx, surveyWindow); err != nil {
		return nil, err
	}
	gateways := r.list()
	for i := 0; i < len(gateways) && head > 0; i++ {
		gateways[i].measureLag(head)
	}
	return gateways, nil
}

// Await returns the live gateways once each has accepted or refused the policy event with the given sequence.
// If the context ends first, it returns them as they were last heard, with its error.
func Await(ctx context.Context, conn *bus.Conn, seq uint64) ([]Status, error) {
	r, err := newRoll(conn)
	if err != nil {
		return nil, err
	}
	defer r.close()
	for began := time.Now(); ; {
		if err := r.call(ctx, pollPause); err != nil {
			return r.list(), err
		}
		maps.DeleteFunc(r.latest, func(id string, _ Status) bool { return r.nobody || time.Since(r.heard[id]) > goneAfter })
		gateways, waited := r.list(), time.Since(began)
		behind := slices.ContainsFunc(gateways, func(s Status) bool { return s.PolicySequence < seq })
		if r.nobody || !behind && waited > surveyWindow && (len(gateways) > 0 || waited > goneAfter) {
			return gateways, nil
		}
	}
}

// Refusal returns why the gateway refused the policy event with the given sequence, or "" if it did not.
func (s Status) Refusal(seq uint64) string {
	if i := slices.IndexFunc(s.Refused, func(r Refusal) bool { return r.Sequence == seq }); i >= 0 {
		return s.Refused[i].Cause
	}
	return ""
}

// InForce returns the bundle that the namespace runs on: the newest in NATS, or else what a gateway has made of its files.
// It is nil if there is neither. If it resembles the given bundle, which may be nil, it is quicker to compile.
func InForce(ctx context.Context, conn *bus.Conn, similar *bundle.Bundle) (*bundle.Bundle, error) {
	if b, err := policylog.Newest(ctx, conn, similar); b != nil || err != nil {
		return b, err
	}
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	answer, err := conn.NATS.RequestWithContext(ctx, conn.Subject(bus.Bundle), nil)
	if errors.Is(err, nats.ErrNoResponders) || err == nil && len(answer.Data) == 0 {
		return nil, nil
	} else if err != nil {
		return nil, fmt.Errorf("asking a gateway for its bundle: %w", err)
	}
	return policylog.Unpack(answer.Data, similar)
}

// AnyLive reports whether a gateway answers.
func AnyLive(ctx context.Context, conn *bus.Conn) bool {
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	_, err := conn.NATS.RequestWithContext(ctx, conn.Subject(bus.Status), nil)
	return err == nil
}
