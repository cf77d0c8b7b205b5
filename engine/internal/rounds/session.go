package rounds

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/adapt"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// A snapshot needs one restart to go from a single statement to a transaction; several sources may each need theirs.
const maxRestarts = 16

// maxKept bounds the entities for which a closed session keeps room. A larger map would slow every later request.
const maxKept = 100

// Session holds what one request, or one batch, has loaded and what it still needs.
type Session struct {
	*Reader
	// Rounds counts the fetches so far.
	Rounds int
	// Log holds the rounds if they are to be explained.
	Log []Round

	from     facts.Source
	cached   bool
	snapshot bool // to be taken at the first fetch
	release  func()
	explain  bool
	began    time.Time // zero until a fetch or an explanation needs it
	restarts int

	loaded map[types.EntityUID]*facts.Entity
	needs  []facts.Need
	needed map[types.EntityUID]*facts.Parts
}

// ReadOptions say how a request's data is to be read.
type ReadOptions struct {
	Fresh   bool
	AtLeast string
	Explain bool
}

// Open readies the session for a request. Close must follow, even after an error.
func (s *Session) Open(ctx context.Context, reader *Reader, options ReadOptions) error {
	s.Reader, s.from, s.snapshot, s.explain = reader, reader.Source, options.Fresh, options.Explain
	if s.explain {
		s.began = time.Now()
	}
	if s.cache == nil {
		return nil
	}
	if !options.Fresh {
		var err error
		if s.cached, err = s.cache.Current(ctx, options.AtLeast); err != nil {
			return failure(BadRequest, "consistency: %v", err)
		}
	}
	if !s.cached {
		s.from = s.cache.Origin()
	}
	return nil
}

// Close ends the request. The session can then be opened again.
func (s *Session) Close() {
	if s.release != nil {
		s.release()
	}
	if len(s.loaded) > maxKept || len(s.needed) > maxKept {
		s.loaded, s.needed = nil, nil
	}
	clear(s.loaded)
	clear(s.needed)
	*s = Session{loaded: s.loaded, needed: s.needed}
}

// Settle calls evaluate, and fetches what its passes lacked, until they lack nothing.
func (s *Session) Settle(ctx context.Context, evaluate func()) error {
	if evaluate(); len(s.needs) == 0 {
		return nil
	}
	if s.began.IsZero() {
		s.began = time.Now()
	}
	ctx, cancel := context.WithDeadline(ctx, s.began.Add(s.Timeout))
	defer cancel()
	for ; len(s.needs) > 0; evaluate() {
		if err := s.fetch(ctx); err != nil {
			if ended := ctx.Err(); ended != nil && !errors.Is(err, ended) {
				err = fmt.Errorf("%w: %w", ended, err)
			}
			return fmt.Errorf("loading entities: %w", err)
		}
	}
	return nil
}

// Source returns where this request reads from: beneath the caches, and within its snapshot, if it must be fresh.
func (s *Session) Source() facts.Source {
	if snapshotter, can := s.from.(facts.Snapshotter); can && s.snapshot {
		s.from, s.release = snapshotter.Snapshot()
	}
	s.snapshot = false
	return s.from
}

func (s *Session) lookup(uid types.EntityUID) *facts.Entity {
	if entity := s.loaded[uid]; entity != nil {
		return entity
	}
	// An explanation shows hits in memory too, so they have to go through a round.
	if s.cached && !s.explain {
		return s.cache.Peek(s.Schema, uid, s.Strict)
	}
	return nil
}

func (s *Session) need(uid types.EntityUID, want *facts.Parts) {
	all := s.needed[uid]
	if all == nil {
		if s.needed == nil {
			s.needed = map[types.EntityUID]*facts.Parts{}
		}
		all = &facts.Parts{}
		s.needed[uid] = all
		s.needs = append(s.needs, facts.Need{UID: uid, Parts: all})
	}
	all.Add(want)
}

func (s *Session) fetch(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	query := &facts.Query{Schema: s.Schema, Needs: s.needs, Strict: s.Strict}
	s.needs = nil
	clear(s.needed)
	s.Rounds++
	var record func(found []*facts.Entity)
	if s.explain {
		record = s.startRound(query)
	}
	found, err := adapt.Fetch(ctx, s.Source(), query)
	if errors.Is(err, facts.ErrRestart) && s.restarts < maxRestarts {
		s.restarts++
		clear(s.loaded)
		return nil
	}
	if err != nil {
		return err
	}
	if err := s.keep(query.Needs, found); err != nil {
		return err
	}
	for _, entity := range found {
		facts.NoteExpiry(ctx, entity) // A user's loader may be the caller, with a cache above it.
	}
	if record != nil {
		record(found)
	}
	return nil
}

// keep merges a round's answer into what is loaded. Where the two differ, the earlier value wins. Otherwise a reference
// that keeps changing could send each pass to another entity, and the request would never end.
func (s *Session) keep(needs []facts.Need, found []*facts.Entity) error {
	if s.loaded == nil || len(s.loaded) == 0 && len(found) > maxKept {
		s.loaded = make(map[types.EntityUID]*facts.Entity, len(found))
	}
	for _, entity := range found {
		s.loaded[entity.UID] = combine(s.loaded[entity.UID], entity)
	}
	for _, need := range needs {
		if entity := s.loaded[need.UID]; entity != nil && entity.Answers(need.Parts) {
			continue
		}
		// The entity changed between two readings that cannot be merged, so the later one replaces the earlier.
		var later *facts.Entity
		for _, entity := range found {
			if entity.UID == need.UID {
				later = combine(later, entity)
			}
		}
		if later == nil || !later.Answers(need.Parts) {
			return fmt.Errorf("the source did not answer for %.200s", need.UID)
		}
		s.loaded[need.UID] = later
	}
	return nil
}

func combine(earlier, later *facts.Entity) *facts.Entity {
	// If the entity was deleted in between, its other parts can never be loaded, so it counts as absent.
	if earlier == nil || !later.Exists {
		return later
	}
	return facts.Merge(earlier, later)
}
