package follow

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
	"github.com/nats-io/nats.go/jetstream"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/events/policylog"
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
func (r *roll) call(ctx context.Context, window time.Duration) (err error) {
	r.nobody, err = question(ctx, r.conn, bus.Status, r.answers, window, func(answer []byte) (enough bool) {
		var status Status
		if json.Unmarshal(answer, &status) == nil && status.ID != "" {
			r.latest[status.ID], r.heard[status.ID] = status, time.Now()
		}
		return false
	})
	return cmp.Or(ctx.Err(), err)
}

// question asks the gateways, and passes on their answers until the window ends or take has enough.
// It reports whether NATS said that nobody is listening.
func question(ctx context.Context, conn *bus.Conn, topic bus.Topic, answers *nats.Subscription, window time.Duration, take func([]byte) (enough bool)) (nobody bool, err error) {
	return bus.Call(ctx, conn, window+answerTimeout, conn.Subject(topic), func(ctx context.Context) (bool, error) {
		if err := conn.NATS.PublishRequest(conn.Subject(topic), answers.Subject, nil); err != nil {
			return false, err
		}
		listening, cancel := context.WithTimeout(ctx, window)
		defer cancel()
		for {
			m, err := answers.NextMsgWithContext(listening)
			switch {
			case errors.Is(err, nats.ErrNoResponders):
				return true, nil
			case listening.Err() != nil:
				return false, ctx.Err()
			case err != nil || !isAcknowledgement(m.Data) && take(m.Data):
				return false, err
			}
		}
	})
}

// isAcknowledgement tells a stream's answer from a gateway's. A stream with a wildcard stores the questions too.
func isAcknowledgement(answer []byte) bool {
	var ack jetstream.PubAck
	return json.Unmarshal(answer, &ack) == nil && ack.Stream != ""
}

// firstAnswer returns nil if no gateway is listening.
func firstAnswer(ctx context.Context, conn *bus.Conn, topic bus.Topic) (first []byte, err error) {
	answers, err := conn.NATS.SubscribeSync(conn.NATS.NewInbox())
	if err != nil {
		return nil, err
	}
	defer func() { _ = answers.Unsubscribe() }()
	answered := false
	nobody, err := question(ctx, conn, topic, answers, answerTimeout, func(answer []byte) bool {
		first, answered = answer, true
		return true
	})
	if err == nil && !answered && !nobody {
		err = fmt.Errorf("no gateway answered within %s", answerTimeout)
	}
	return first, err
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
	answer, err := firstAnswer(ctx, conn, bus.Bundle)
	if err != nil {
		return nil, fmt.Errorf("asking a gateway for its bundle: %w", err)
	} else if len(answer) == 0 {
		return nil, nil
	}
	return policylog.Unpack(answer, similar)
}

// AnyLive reports whether a gateway answers.
func AnyLive(ctx context.Context, conn *bus.Conn) bool {
	answer, _ := firstAnswer(ctx, conn, bus.Status) // An error leaves it empty.
	return len(answer) > 0
}
