package policylog

import (
	"context"
	"errors"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
)

// apply puts the newest valid base of the batch into service, if there is one, and then applies the events after it.
func (r *Reader) apply(ctx context.Context, batch []record, upTo uint64) error {
	r.state.mu.Lock()
	defer r.state.mu.Unlock()
	for i := len(batch) - 1; i >= 0; i-- {
		m := &batch[i]
		if m.err != nil || m.event.kind == linkChange || r.isAlreadyHandled(m) || r.isOutdatedCheckpoint(m) {
			continue
		}
		if m.err = r.applyBase(ctx, m); isTemporary(ctx, m.err) {
			return m.err
		} else if m.err == nil {
			r.base, r.logIncomplete = m.messageID, false
			r.supersede(batch[:i])
			clear(r.unverified)
			batch = batch[i:]
			break
		}
	}
	for i := range batch {
		if err := r.applyEvent(ctx, &batch[i]); err != nil {
			return err
		}
		r.last = batch[i].seq
		r.advance(r.last)
	}
	r.advance(upTo)
	return nil
}

// supersede forgets the events before a new base, and notes their objects for deletion.
func (r *Reader) supersede(passed []record) {
	for _, e := range r.sinceBase {
		r.superseded[e.object] = true
	}
	for _, m := range passed {
		if m.event != nil {
			r.superseded[m.event.object] = true
		}
	}
	delete(r.superseded, "")
	clear(r.sinceBase)
}

func isTemporary(ctx context.Context, err error) bool {
	return err != nil && (errors.Is(err, ErrLater) || ctx.Err() != nil)
}

// isAlreadyHandled reports whether an event that a rescan reads was applied, refused or superseded before the rescan.
func (r *Reader) isAlreadyHandled(m *record) bool {
	_, known := r.unverified[m.messageID]
	return known || m.seq <= r.rescanTo && m.stored < r.base.stored
}

// isOutdatedCheckpoint reports whether the event is a checkpoint of a gateway that knew less than this one does.
func (r *Reader) isOutdatedCheckpoint(m *record) bool {
	return m.event.checkpoint != nil && m.event.checkpoint.before(r.state.logTime)
}

// applyEvent handles one event at or after the base in force. It returns an error only if the event must be tried again.
func (r *Reader) applyEvent(ctx context.Context, m *record) error {
	if r.isAlreadyHandled(m) {
		if known, found := r.unverified[m.messageID]; found {
			r.sinceBase[m.messageID] = known
			delete(r.unverified, m.messageID)
		}
		return nil
	}
	noted := handledEvent{size: int64(m.size)}
	if m.event != nil {
		noted.size, noted.object = noted.size+m.event.size, m.event.object
	}
	switch {
	case m.err != nil:
	case m.event.kind == linkChange:
		if m.err = r.applyLinkChange(ctx, m); isTemporary(ctx, m.err) {
			return m.err
		}
	case m.messageID != r.base:
		r.logIncomplete = true // An outdated checkpoint is the log's newest base, so this gateway must write a newer one.
	}
	if m.err != nil {
		noted.localRefusal = isLocalRefusal(m.err)
		r.state.refuse(m.seq, m.err)
	}
	r.sinceBase[m.messageID] = noted
	return nil
}

func (r *Reader) applyLinkChange(ctx context.Context, m *record) error {
	s := r.state
	next, err := m.event.change.applyTo(s.current())
	if err == nil {
		err = s.swap(ctx, next, s.Report().FromNATS, m.seq)
	}
	if err == nil {
		s.logTime.last = max(s.logTime.last, m.stored)
	}
	return err
}

func (r *Reader) applyBase(ctx context.Context, m *record) error {
	reached := logTime{m.stored, m.stored}
	if m.event.checkpoint != nil {
		reached = *m.event.checkpoint
	}
	if err := r.serveBase(ctx, m.event, reached, m.seq); err != nil {
		return err
	}
	r.state.logTime = reached
	return nil
}

func (r *Reader) serveBase(ctx context.Context, e *event, reached logTime, seq uint64) (err error) {
	s := r.state
	current := s.current()
	if current != nil && e.version == current.Version() {
		return s.swap(ctx, current, true, seq)
	}
	if current != nil && e.kind == stored {
		b, err := fetchEdited(ctx, r.conn, e.object, current)
		if err == nil {
			return s.swap(ctx, b, true, seq)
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
		return s.swap(ctx, b, true, seq)
	}
	files := s.files
	if reached.base != s.logTime.base { // Otherwise this is a checkpoint of the files that the gateway has already read.
		if files, err = s.readFiles(); err != nil {
			return localRefusal{err}
		}
	}
	return s.serveFiles(ctx, files, e.changes, seq)
}
