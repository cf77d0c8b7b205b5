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
	// surveyWindow is how long gateways have to answer. Their number is not known, so a survey always takes this long.
	surveyWindow  = 500 * time.Millisecond
	pollPause     = 50 * time.Millisecond
	answerTimeout = 5 * time.Second
	// goneAfter is how long a gateway may be silent before it no longer counts as live.
	goneAfter = 10 * time.Second
)

// statusPoll asks all gateways for their status, and holds the last answer of each.
type statusPoll struct {
	conn    *bus.Conn
	answers *nats.Subscription
	latest  map[string]Status
	heard   map[string]time.Time
	nobody  bool // no gateway was listening to the last request
}

func newStatusPoll(conn *bus.Conn) (*statusPoll, error) {
	answers, err := conn.NATS.SubscribeSync(conn.NATS.NewInbox())
	return &statusPoll{conn: conn, answers: answers, latest: map[string]Status{}, heard: map[string]time.Time{}}, err
}

func (p *statusPoll) close() { _ = p.answers.Unsubscribe() }

// ask asks every gateway, and listens for a while.
func (p *statusPoll) ask(ctx context.Context, window time.Duration) (err error) {
	p.nobody, err = askGateways(ctx, p.conn, bus.Status, p.answers, window, func(answer []byte) (enough bool) {
		var status Status
		if json.Unmarshal(answer, &status) == nil && status.ID != "" {
			p.latest[status.ID], p.heard[status.ID] = status, time.Now()
		}
		return false
	})
	return cmp.Or(ctx.Err(), err)
}

// askGateways sends a request to the gateways, and passes their answers to take until the window ends or take has enough.
// It reports whether NATS said that nobody is listening.
func askGateways(ctx context.Context, conn *bus.Conn, topic bus.Topic, answers *nats.Subscription, window time.Duration, take func([]byte) (enough bool)) (nobody bool, err error) {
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

// isAcknowledgement reports whether an answer came from a stream and not from a gateway.
// A stream with a wildcard subject stores the request, and acknowledges it.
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
	nobody, err := askGateways(ctx, conn, topic, answers, answerTimeout, func(answer []byte) bool {
		first, answered = answer, true
		return true
	})
	if err == nil && !answered && !nobody {
		err = fmt.Errorf("no gateway answered within %s", answerTimeout)
	}
	return first, err
}

func (p *statusPoll) list() []Status {
	return slices.SortedFunc(maps.Values(p.latest), func(a, b Status) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID))
	})
}

// Survey returns the Status of each live gateway, by name.
func Survey(ctx context.Context, conn *bus.Conn) ([]Status, error) {
	var lastSequence uint64
	if stream, err := conn.FindStream(ctx); err == nil { // Otherwise keep the lag that each gateway reports.
		lastSequence = stream.CachedInfo().State.LastSeq
	}
	p, err := newStatusPoll(conn)
	if err != nil {
		return nil, err
	}
	defer p.close()
	if err := p.ask(ctx, surveyWindow); err != nil {
		return nil, err
	}
	gateways := p.list()
	for i := 0; i < len(gateways) && lastSequence > 0; i++ {
		gateways[i].measureLag(lastSequence)
	}
	return gateways, nil
}

// Await returns the live gateways once each has accepted or refused the policy event with the given sequence.
// If the context ends first, it returns them as they were last heard, with its error.
func Await(ctx context.Context, conn *bus.Conn, seq uint64) ([]Status, error) {
	p, err := newStatusPoll(conn)
	if err != nil {
		return nil, err
	}
	defer p.close()
	for began := time.Now(); ; {
		if err := p.ask(ctx, pollPause); err != nil {
			return p.list(), err
		}
		maps.DeleteFunc(p.latest, func(id string, _ Status) bool { return p.nobody || time.Since(p.heard[id]) > goneAfter })
		gateways, waited := p.list(), time.Since(began)
		behind := slices.ContainsFunc(gateways, func(s Status) bool { return s.PolicySequence < seq })
		if p.nobody || !behind && waited > surveyWindow && (len(gateways) > 0 || waited > goneAfter) {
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

// NotAccepted says why the gateway has not accepted the policy event with the given sequence, in words that follow its name.
// It returns "" if the gateway has accepted the event, or a newer bundle.
func (s Status) NotAccepted(seq uint64) string {
	switch cause := s.Refusal(seq); {
	case cause != "":
		return "refused it: " + cause
	case s.PolicySequence >= seq:
		return ""
	case s.Problem != "":
		return "has not taken it yet: " + s.Problem
	}
	return "has not taken it yet"
}

// InForce returns the bundle that the namespace's gateways serve: the newest in NATS, or else the one that a gateway
// has built from its files. It is nil if there is neither. Compiling reuses what it can of similar, which may be nil.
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
