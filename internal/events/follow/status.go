package follow

import (
	"cmp"
	"context"
	"encoding/json"

	"github.com/nats-io/nats.go"

	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/events/policylog"
)

// Refusal describes a policy change that the gateway refused.
type Refusal = policylog.Refusal

// Status is what a gateway reports of itself. Other releases read its JSON, so fields are only ever added.
type Status struct {
	ID      string `json:"id"` // new with each start
	Name    string `json:"name"`
	Version string `json:"version"` // empty if it has no bundle yet
	Source  string `json:"source"`  // of the bundle: "files", "nats" or "authorizer"
	Ready   bool   `json:"ready"`

	Connected        bool    `json:"connected"`
	Degraded         bool    `json:"degraded"`          // it may have missed events, so requests bypass its cache
	Sequence         uint64  `json:"sequence"`          // of the last message applied to its caches
	Lag              uint64  `json:"lag"`               // messages of the stream after that one
	StalenessSeconds float64 `json:"staleness_seconds"` // since it last confirmed that it had missed nothing
	PolicySequence   uint64  `json:"policy_sequence"`   // it has dealt with every policy event up to here
	// Problem says why it cannot follow policy events, or else entity events.
	Problem string `json:"problem,omitempty"`

	Swaps    uint64    `json:"swaps"`
	Refusals uint64    `json:"refusals"`
	Refused  []Refusal `json:"refused,omitempty"` // the last few, newest last
}

// Status never waits for NATS or for a policy change.
func (f *Follower) Status() Status {
	policies, entities := f.policies.Report(), f.ledger.Status()
	status := Status{
		ID: f.id, Name: f.name, Source: f.bundleFrom,
		Degraded: entities.Degraded, Sequence: entities.Sequence, StalenessSeconds: entities.Staleness.Seconds(),
		PolicySequence: policies.Sequence, Swaps: policies.Swaps, Refusals: policies.Refusals, Refused: policies.Refused,
	}
	if policies.Bundle != nil {
		status.Version = policies.Bundle.Version()
	}
	if policies.FromNATS {
		status.Source = "nats"
	}
	select {
	case <-f.ready:
		status.Ready = true
	default:
	}
	if f.conn != nil {
		status.Connected = f.conn.NATS.IsConnected()
		status.measureLag(f.entityEvents.LastSequence())
		status.Problem = cmp.Or(f.policyTrouble.Cause(), f.entityEvents.Problem())
	}
	return status
}

func (s *Status) measureLag(lastSequence uint64) {
	s.Lag = lastSequence - min(lastSequence, s.Sequence)
}

// LiveGateways returns the Status of every live gateway of the namespace.
func (f *Follower) LiveGateways(ctx context.Context) ([]Status, error) {
	if f.conn == nil {
		return []Status{f.Status()}, nil
	}
	return Survey(ctx, f.conn)
}

// answerRequests answers NATS requests for the gateway's status and bundle.
// An answer that cannot be sent is dropped, and the request then times out.
func (f *Follower) answerRequests() error {
	_, err := f.conn.NATS.Subscribe(f.conn.Subject(bus.Status), func(m *nats.Msg) {
		if data, err := json.Marshal(f.Status()); err == nil {
			_ = m.Respond(data)
		}
	})
	if err != nil {
		return err
	}
	_, err = f.conn.NATS.QueueSubscribe(f.conn.Subject(bus.Bundle), "gateways", func(m *nats.Msg) {
		if b := f.policies.Report().Bundle; b == nil || m.Respond(policylog.Pack(b)) != nil {
			_ = m.Respond(nil)
		}
	})
	return err
}
