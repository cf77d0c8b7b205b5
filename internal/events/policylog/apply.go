package policylog

import (
	"context"
	"errors"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
)

// apply takes the newest base of the batch that is valid, if any, and then what follows it.
func (r *Reader) apply(ctx context.Context, batch []record, upTo uint64) error {
	r.state.mu.Lock()
	defer r.state.mu.Unlock()
	for i := len(batch) - 1; i >= 0; i-- {
		m := &batch[i]
		if m.err != nil || m.event.kind == linkChange || r.isOld(m) || r.isBehind(m) {
			continue
		}
		if m.err = r.takeBase(ctx, m); isPassing(ctx, m.err) {
			return m.err
		} else if m.err == nil {
			r.base, r.lost = m.place, false
			r.supersede(batch[:i])
			clear(r.unseen)
			batch = batch[i:]
			break
		}
	}
	for i := range batch {
		if err := r.step(ctx, &batch[i]); err != nil {
			return err
		}
		r.last = batch[i].seq
		r.advance(r.last)
	}
	r.advance(upTo)
	return nil
}

// supersede empties the trail, and notes its objects and those of the events that were passed over.
func (r *Reader) supersede(passed []record) {
	for _, e := range r.trail {
		r.superseded[e.object] = true
	}
	for _, m := range passed {
		if m.event != nil {
			r.superseded[m.event.object] = true
		}
	}
	delete(r.superseded, "")
	clear(r.trail)
}

func isPassing(ctx context.Context, err error) bool {
	return err != nil && (errors.Is(err, ErrLater) || ctx.Err() != nil)
}

// isOld reports whether a rescan has met an event that was dealt with, or superseded, before it began.
func (r *Reader) isOld(m *record) bool {
	_, known := r.unseen[m.place]
	return known || m.seq <= r.rescanTo && m.stored < r.base.stored
}

// isBehind reports whether the event is a checkpoint of a gateway that knew less than this one does.
func (r *Reader) isBehind(m *record) bool {
	return m.event.checkpoint != nil && m.event.checkpoint.before(r.state.age)
}

// step deals with one event at or after the base in force.
func (r *Reader) step(ctx context.Context, m *record) error {
	if r.isOld(m) {
		if known, found := r.unseen[m.place]; found {
			r.trail[m.place] = known
			delete(r.unseen, m.place)
		}
		return nil
	}
	noted := entry{size: int64(m.size)}
	if m.event != nil {
		noted.size, noted.object = noted.size+m.event.size, m.event.object
	}
	switch {
	case m.err != nil:
	case m.event.kind == linkChange:
		if m.err = r.takeChange(ctx, m); isPassing(ctx, m.err) {
			return m.err
		}
	case m.place != r.base:
		r.lost = true // It is a checkpoint that is behind.
	}
	if m.err != nil {
		noted.declined = isDeclined(m.err)
		r.state.refuse(m.seq, m.err)
	}
	r.trail[m.place] = noted
	return nil
}

func (r *Reader) takeChange(ctx context.Context, m *record) error {
	s := r.state
	next, err := m.event.change.applyTo(s.current())
	if err == nil {
		err = s.serve(ctx, next, s.Report().FromNATS, m.seq)
	}
	if err == nil {
		s.age.last = max(s.age.last, m.stored)
	}
	return err
}

func (r *Reader) takeBase(ctx context.Context, m *record) error {
	reached := age{m.stored, m.stored}
	if m.event.checkpoint != nil {
		reached = *m.event.checkpoint
	}
	if err := r.serveBase(ctx, m.event, reached, m.seq); err != nil {
		return err
	}
	r.state.age = reached
	return nil
}

func (r *Reader) serveBase(ctx context.Context, e *event, reached age, seq uint64) (err error) {
	s := r.state
	current := s.current()
	if current != nil && e.version == current.Version() {
		return s.serve(ctx, current, true, seq)
	}
	if current != nil && e.kind == stored {
		b, err := fetchEdited(ctx, r.conn, e.object, current)
		if err == nil {
			return s.serve(ctx, b, true, seq)
		}
		s.log.Debug("reading a stored bundle whole", "sequence", seq, "reason", err)
	}
	if e.kind == stored {
		if e, err = fetch(ctx, r.conn, e.object); err != nil {
			return err
		}
	}
	if e.kind == whole {
		b, err := bundle.Compile(e.sources, current)
		if err != nil {
			return err
		}
		return s.serve(ctx, b, true, seq)
	}
	files := s.files
	if reached.base != s.age.base { // Otherwise it restates a reading that this gateway has done.
		if files, err = s.readFiles(); err != nil {
			return declined{err}
		}
	}
	return s.serveFiles(ctx, files, e.changes, seq)
}
