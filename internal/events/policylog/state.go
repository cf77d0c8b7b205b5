package policylog

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
)

const (
	refusalsKept  = 8
	maxCauseBytes = 4000
)

// ErrLater marks a temporary failure. The event is not refused, but tried again.
var ErrLater = errors.New("will try again")

// Files names a bundle's files.
type Files struct {
	Schema, Policies, Links string
	OtherInputs             []string // skipped in a folder of policies
}

// Options sets up a State.
type Options struct {
	Files  Files
	Bundle *bundle.Bundle // what was read from the files and is served now; may be nil
	// Accept puts a bundle into service, or refuses it. It is never called concurrently, nor with the version in service.
	Accept func(context.Context, *bundle.Bundle) error
	Log    *slog.Logger
}

// Refusal describes a policy change that the gateway refused.
type Refusal struct {
	Sequence uint64    `json:"sequence,omitempty"` // of the event; 0 for a change to the files
	Time     time.Time `json:"time"`
	Cause    string    `json:"cause"`
}

// Report is a State at one moment.
type Report struct {
	Bundle   *bundle.Bundle // nil if there is none yet
	FromNATS bool           // the base is a bundle from NATS, not the files
	Sequence uint64         // every policy event up to here has been accepted, refused or superseded
	Swaps    uint64
	Refusals uint64
	Refused  []Refusal // the last few, newest last
}

// State is the bundle that a gateway serves. It is safe for concurrent use.
type State struct {
	accept    func(context.Context, *bundle.Bundle) error
	readFiles func() (*bundle.Bundle, error)
	log       *slog.Logger
	report    atomic.Pointer[Report]

	mu      sync.Mutex     // held for a whole change
	files   *bundle.Bundle // the base, unless that is from NATS
	logTime logTime
}

// NewState returns the State of a gateway that has just read its files.
func NewState(o Options) *State {
	s := &State{accept: o.Accept, log: o.Log, files: o.Bundle}
	s.report.Store(&Report{Bundle: o.Bundle})
	s.readFiles = func() (*bundle.Bundle, error) {
		if o.Files.Schema == "" {
			return nil, errors.New("this gateway was given no files to read")
		}
		sources, err := bundle.Read(o.Files.Schema, o.Files.Policies, o.Files.Links, o.Files.OtherInputs...)
		if err != nil {
			return nil, err
		}
		return bundle.Compile(sources, s.current())
	}
	return s
}

// Report never waits for a change under way.
func (s *State) Report() Report { return *s.report.Load() }

func (s *State) current() *bundle.Bundle { return s.report.Load().Bundle }

func (s *State) update(alter func(*Report)) {
	next := s.Report()
	alter(&next)
	s.report.Store(&next)
}

// Reload reads the files again, and keeps the link events that have been applied to them.
func (s *State) Reload(ctx context.Context) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.Report().FromNATS {
		s.log.Warn("the files were not read: a bundle from NATS is in force")
		return errors.New("a bundle from NATS is in force: publish another, or {} to return to the files")
	}
	files, err := s.readFiles()
	if err == nil {
		err = s.serveFiles(ctx, files, s.changes(), 0)
	}
	if errors.Is(err, ErrLater) {
		s.log.Warn("the files cannot be put into service yet", "error", err)
	} else if err != nil {
		s.refuse(0, err)
	}
	return err
}

// Adopt serves a bundle that was read from somewhere other than files or NATS.
func (s *State) Adopt(ctx context.Context, b *bundle.Bundle) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.serveFiles(ctx, b, nil, 0)
}

// swap offers a bundle to Options.Accept, and records it as the one in service. It is the only caller of Accept.
func (s *State) swap(ctx context.Context, b *bundle.Bundle, fromNATS bool, seq uint64) error {
	old := s.current()
	if b == nil || old != nil && old.Version() == b.Version() {
		s.update(func(r *Report) { r.FromNATS = fromNATS })
		return nil
	}
	if err := s.accept(ctx, b); err != nil {
		return localRefusal{err}
	}
	s.update(func(r *Report) { r.Bundle, r.FromNATS, r.Swaps = b, fromNATS, r.Swaps+1 })
	s.log.Info("serving new policies", "version", b.Version(), "policies", b.Len(), "sequence", seq)
	return nil
}

// localRefusal is a refusal for a reason of this gateway's own. Another gateway may accept the event.
type localRefusal struct{ error }

func (d localRefusal) Unwrap() error { return d.error }

func isLocalRefusal(err error) bool {
	_, is := errors.AsType[localRefusal](err)
	return is || errors.Is(err, errFormat)
}

func (s *State) serveFiles(ctx context.Context, files *bundle.Bundle, changes []change, seq uint64) error {
	b := files
	for _, c := range changes {
		if next, err := c.applyTo(b); err == nil {
			b = next
		} else if !errors.Is(err, bundle.ErrNoLink) {
			s.log.Warn("a link from NATS does not fit the files, and is left out", "error", err)
		}
	}
	if err := s.swap(ctx, b, false, seq); err != nil {
		return err
	}
	s.files = files
	return nil
}

func (c change) applyTo(b *bundle.Bundle) (*bundle.Bundle, error) {
	switch {
	case b == nil:
		return nil, errors.New("there is no bundle to alter yet")
	case c.link == nil:
		return b.Unlink(c.unlink)
	}
	return b.Link(*c.link)
}

// changes returns the links that events have added to the files' bundle, or removed from it.
func (s *State) changes() []change {
	if s.files == nil || s.files.Version() == s.current().Version() {
		return nil
	}
	var changes []change
	for _, link := range without(s.files.Links(), s.current().Links()) {
		changes = append(changes, change{unlink: link.ID})
	}
	for _, link := range without(s.current().Links(), s.files.Links()) {
		changes = append(changes, change{link: &link})
	}
	return changes
}

// without returns the links that are not among the others. Both lists are sorted by id.
func without(links, others []bundle.Link) []bundle.Link {
	return slices.DeleteFunc(links, func(link bundle.Link) bool {
		i, found := slices.BinarySearchFunc(others, link.ID, func(other bundle.Link, id string) int { return strings.Compare(other.ID, id) })
		return found && others[i] == link
	})
}

func (s *State) refuse(seq uint64, err error) {
	cause := err.Error()
	if len(cause) > maxCauseBytes {
		cause = cause[:maxCauseBytes] + "..."
	}
	refusal := Refusal{seq, time.Now().UTC(), strings.ToValidUTF8(cause, "")}
	s.update(func(r *Report) {
		r.Refusals++
		r.Refused = append(slices.Clone(r.Refused[max(0, len(r.Refused)-refusalsKept+1):]), refusal)
	})
	s.log.Error("refused a policy change; the policies in service stay", "sequence", seq, "error", refusal.Cause)
}
