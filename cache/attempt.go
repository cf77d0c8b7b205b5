package cache

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/events/ledger"
)

// sharing is how readily a request shares a call. Each attempt that leaves needs open is followed by a warier one.
type sharing int

const (
	// hopeful joins any load of the entity: most sources answer with more than was asked.
	hopeful sharing = iota
	// exact joins only a load that asks for all that it wants.
	exact
	// apart follows a failure that another request's need may have caused. It shares only calls whose failure would be its own.
	apart
)

// seat is a request's place on a flight.
type seat struct {
	flight *flight
	needs  []facts.Need
	joined bool // the flight had started already
}

// ride is one attempt to load a round's open needs.
type ride struct {
	*round
	sharing sharing
	tick    ledger.Tick // covers every event from before the request
	seats   []seat
	cached  []*facts.Entity // what reached memory since the round looked there
}

// load answers the round's open needs from the source.
func (fs *flights) load(ctx context.Context, r *round) error {
	for mode := hopeful; len(r.open) > 0; {
		attempt := &ride{round: r, sharing: mode, tick: fs.cache.ledger.Tick()}
		call, err := fs.board(ctx, attempt)
		switch {
		case err != nil:
			return err
		case call == nil:
		case ctx.Done() == nil:
			call() // This request cannot leave, so it needs no other goroutine.
		default:
			go withStack(call)
		}
		if mode, err = fs.await(ctx, attempt); err != nil {
			fs.leave(attempt.seats)
			return err
		}
	}
	return nil
}

// board finds a seat for each need. If it returns a call, the request has to make it.
func (fs *flights) board(ctx context.Context, r *ride) (call func(), err error) {
	fs.mutex.Lock()
	defer fs.mutex.Unlock()
	if fs.closed {
		return nil, errClosed
	}
	lane := fs.laneFor(r.round)
	var rest []facts.Need
	for _, need := range r.open {
		if f := lane.loading[need.UID]; f != nil && fs.mayJoin(r, f, need) {
			r.join(f, need)
			fs.joined.Add(1)
		} else if entity := fs.cache.memory.get(r.Schema, need.UID, r.Strict, need.Parts); entity != nil {
			r.cached = append(r.cached, entity)
		} else {
			rest = append(rest, need)
		}
	}
	if len(rest) == 0 {
		return nil, nil
	}
	fs.lanes[lane.laneKey] = lane
	f := lane.next
	if f == nil || r.sharing == apart {
		f = newFlight(ctx, lane)
	}
	for _, need := range rest {
		f.add(need)
	}
	f.riders++
	r.seats = append(r.seats, seat{flight: f, needs: rest})
	if r.sharing == apart || len(lane.running) < fs.concurrency || len(f.needs) >= fullBatch {
		return fs.start(f), nil
	}
	if lane.next == nil {
		fs.enqueue(f)
	}
	return nil, nil
}

func (fs *flights) mayJoin(r *ride, f *flight, need facts.Need) bool {
	if r.sharing == hopeful {
		return fs.cache.ledger.Fresh(need.UID, f.stamp.Tick)
	}
	return f.stamp.Tick >= r.tick && covers(f.needs[f.index[need.UID]].Parts, need.Parts) && (r.sharing == exact || r.owns(f))
}

func (r *ride) join(f *flight, need facts.Need) {
	at := slices.IndexFunc(r.seats, func(s seat) bool { return s.flight == f })
	if at < 0 {
		at, r.seats = len(r.seats), append(r.seats, seat{flight: f, joined: true})
		f.riders++
	}
	r.seats[at].needs = append(r.seats[at].needs, need)
}

// owns reports whether a started flight asks for nothing that this request does not.
func (r *ride) owns(f *flight) bool {
	covered := 0
	for _, need := range r.Needs {
		if at, listed := f.index[need.UID]; listed && covers(need.Parts, f.needs[at].Parts) {
			covered++
		}
	}
	return covered == len(f.needs)
}

// await collects the answers. It leaves open the needs that deserve another attempt, and says how to make it.
func (fs *flights) await(ctx context.Context, r *ride) (sharing, error) {
	for _, entity := range r.cached {
		r.take(entity, facts.FromMemory)
	}
	r.open = nil
	next := exact
	for _, seat := range r.seats {
		f := seat.flight
		select {
		case <-f.done:
		case <-ctx.Done():
			return next, ctx.Err()
		}
		switch {
		case f.err == nil:
			if err := r.collect(seat); err != nil {
				return next, err
			}
		// A late joiner has not had its share of the time, and the source may have recovered since the call began.
		case r.sharing != apart && (!r.owns(f) || seat.joined && errors.Is(f.err, fs.errTimeout)):
			r.open, next = append(r.open, seat.needs...), apart
		default:
			return next, f.err
		}
	}
	return next, nil
}

func (r *ride) collect(s seat) error {
	f := s.flight
	for _, need := range s.needs {
		entity := f.found[need.UID]
		// Answers about ancestors rest on other entities, so any event since the call began may have outdated them.
		switch {
		case entity != nil && entity.Answers(need.Parts) && (entity.In == nil || f.stamp.Tick >= r.tick):
			r.take(entity, facts.FromSource)
		case s.joined && r.sharing == hopeful:
			r.open = append(r.open, need)
		default:
			return fmt.Errorf("the source did not answer what was asked about %.200s", need.UID)
		}
	}
	// What was read ahead for a batch is mostly for others, and for a joiner it may be outdated. Those look in memory.
	if !s.joined && len(s.needs) == len(f.needs) {
		for uid, entity := range f.found {
			if _, asked := f.index[uid]; !asked {
				r.take(entity, facts.FromSource)
			}
		}
	}
	return nil
}
