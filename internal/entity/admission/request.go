package admission

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// Request is one request in progress. It is also that request's context, in which Admit finds it.
type Request struct {
	context.Context
	control *Control
	list    bool

	mutex    sync.Mutex
	place    *atomic.Int64 // the count of its group; nil once it has left
	admitted []admittedAt
	refused  bool
}

// admittedAt is a gate that has admitted a request, and how many rounds the request has taken there.
type admittedAt struct {
	gate   *Gate
	rounds int
}

type requestKey struct{}

// Value implements context.Context.
func (r *Request) Value(key any) any {
	if key == (requestKey{}) {
		return r
	}
	return r.Context.Value(key)
}

// Enter gives a request a place, which it keeps until Leave. A list is any request that may run a long statement.
func (c *Control) Enter(ctx context.Context, list bool) (*Request, error) {
	r := &Request{Context: ctx, control: c, list: list, place: &c.checks}
	kind := "requests"
	if list {
		r.place, kind = &c.lists, "lists"
	}
	if r.place.Add(1) > c.maxConcurrent {
		r.place.Add(-1)
		return nil, fmt.Errorf("%w: %d %s are in progress, which is the limit (max_concurrent); try again", ErrOverloaded, c.maxConcurrent, kind)
	}
	return r, nil
}

// Leave ends the request.
func (r *Request) Leave() {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.place.Add(-1)
	r.place = nil
	for _, at := range r.admitted {
		r.countRounds(at, true)
	}
}

func (r *Request) countRounds(at admittedAt, final bool) {
	if !r.list { // A list may take dozens of rounds, which says little about the next request.
		at.gate.countRounds(at.rounds, final)
	}
}

// Refused reports whether Admit has refused any of the request's rounds.
func (r *Request) Refused() bool {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return r.refused
}

// Admit says whether the context's request may wait for some needs. Of these, toLoad are those that no running call
// will answer, so that they add to a source's work. A context that is not from Enter is always admitted.
func Admit(ctx context.Context, source facts.Source, needs, toLoad []facts.Need) error {
	r, entered := ctx.Value(requestKey{}).(*Request)
	if !entered {
		return nil
	}
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.place == nil {
		return nil
	}
	err := r.moveTo(gatesOf(source, needs))
	if err == nil {
		err = r.pass(gatesOf(source, toLoad))
	}
	r.refused = r.refused || err != nil
	return err
}

func gatesOf(source facts.Source, needs []facts.Need) (gates []*Gate) {
	for i, need := range needs {
		if i > 0 && need.UID.Type == needs[i-1].UID.Type {
			continue
		}
		if g := gateOf(source, need.UID.Type); g != nil && !slices.Contains(gates, g) {
			gates = append(gates, g)
		}
	}
	return gates
}

// moveTo exchanges the request's place for one among those that wait for these sources.
// If they have all admitted it, it gets one even above the limit, so that their work on it is not lost.
func (r *Request) moveTo(gates []*Gate) error {
	if len(gates) == 0 {
		return nil
	}
	key := group{list: r.list}
	var unasked *Gate
	for _, g := range gates {
		if key.sources |= g.bit; r.indexOf(g) < 0 {
			unasked = g
		}
	}
	place := r.control.countOf(key)
	if place == r.place {
		return nil
	}
	if place.Add(1) > r.control.maxConcurrent && unasked != nil {
		place.Add(-1)
		return unasked.refuse(fmt.Sprintf("%d requests are waiting for it, which is the limit (max_concurrent)", r.control.maxConcurrent))
	}
	r.place.Add(-1)
	r.place = place
	return nil
}

// pass counts a round at each gate, unless one that has not admitted the request before refuses it.
func (r *Request) pass(gates []*Gate) error {
	for _, g := range gates {
		if r.indexOf(g) < 0 && !g.admit() {
			return g.refuse("it has more work than it can finish in time")
		}
	}
	for _, g := range gates {
		if at := r.indexOf(g); at >= 0 {
			r.admitted[at].rounds++
			r.countRounds(r.admitted[at], false)
		} else {
			r.admitted = append(r.admitted, admittedAt{g, 1})
		}
	}
	return nil
}

func (r *Request) indexOf(g *Gate) int {
	return slices.IndexFunc(r.admitted, func(at admittedAt) bool { return at.gate == g })
}
