// Package filesource serves entities from a file in Cedar's JSON, and follows the file as it changes.
package filesource

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"io/fs"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// File is a facts.Source. Each call looks whether the file has changed, so none gets data older than its own start.
type File struct {
	path   string
	digest string
	log    *slog.Logger
	latest atomic.Pointer[reading] // the last good one that was used

	mutex sync.Mutex
	info  fs.FileInfo // as it was before the content was read
	// piped is the content of a pipe, as in `--entities <(make-entities)`, which can be read only once.
	piped []byte
	// settled says that any later write must show in info.
	settled bool
	sum     [sha256.Size]byte
	// readings are of the content with that sum, newest first. Two schemas are in use while one replaces the other.
	readings [2]*reading
}

// Open reads the file. The log gets the Warnings of each new content, and of each new schema.
func Open(path string, s *schema.Schema, log *slog.Logger) (*File, error) {
	f := &File{path: path, log: log}
	if _, err := f.current(s); err != nil {
		return nil, err
	}
	f.digest = hex.EncodeToString(f.sum[:])
	return f, nil
}

// Digest is that of the content at start, so that a gateway restarted on an edited file shares no cache entries with the old one.
func (f *File) Digest() string { return f.digest }

// Warnings lists what Rust Cedar would refuse in the file, and its near misses.
func (f *File) Warnings(s *schema.Schema) ([]string, error) {
	r, err := f.current(s)
	if err != nil {
		return nil, err
	}
	return r.warnings, nil
}

// Serves implements facts.Checker. It refuses nothing, but reads the file, so that a reload of the policies logs its warnings.
func (f *File) Serves(s *schema.Schema, _ []facts.TypePart) error {
	_, _ = f.current(s) // A file that is bad for now fails the loads, not the policies.
	return nil
}

// UndeclaredGroup implements facts.ActionChecker.
func (f *File) UndeclaredGroup(s *schema.Schema, action types.EntityUID, cached bool) string {
	r := f.latest.Load()
	// A slip is confirmed each time, so that mending the file takes effect at once.
	if !cached || r.schema.Digest() != s.Digest() || r.actionSlips[action] != "" {
		if now, err := f.current(s); err == nil {
			r = now
		}
	}
	return r.actionSlips[action]
}

// Fetch implements facts.Source.
func (f *File) Fetch(ctx context.Context, query *facts.Query) ([]*facts.Entity, error) {
	r, err := f.current(query.Schema)
	if err != nil {
		return nil, err
	}
	return r.fetch(ctx, query)
}

// Lists implements facts.Lister.
func (f *File) Lists(types.EntityType) bool { return true }

// ListIDs implements facts.Lister.
func (f *File) ListIDs(ctx context.Context, listing facts.Listing) ([]types.String, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	r, err := f.current(listing.Schema)
	if err != nil {
		return nil, err
	}
	if err := leastOf(r.misnamedAs(listing.Schema, listing.Type)); err != nil && !listing.WarnOnly {
		return nil, err // The list would leave those out.
	}
	return r.list(listing), nil
}

// Snapshot implements facts.Snapshotter.
func (f *File) Snapshot() (facts.Source, func()) { return &snapshot{file: f}, func() {} }

type snapshot struct {
	file    *File
	reading *reading
}

func (s *snapshot) Fetch(ctx context.Context, query *facts.Query) ([]*facts.Entity, error) {
	if s.reading == nil {
		var err error
		if s.reading, err = s.file.current(query.Schema); err != nil {
			return nil, err
		}
	}
	return s.reading.fetch(ctx, query)
}

// Route leads to the file for all that a snapshot does not cover.
func (s *snapshot) Route(types.EntityType) facts.Source { return s.file }

func (f *File) current(s *schema.Schema) (r *reading, err error) {
	now := time.Now()
	info, err := os.Stat(f.path)
	if err != nil {
		return nil, err
	}
	f.mutex.Lock()
	defer f.mutex.Unlock()
	defer func() {
		if err == nil {
			f.latest.Store(r)
		}
	}()
	if r := f.readingFor(s); r != nil && (f.piped != nil || f.settled && sameVersion(f.info, info)) {
		return r, r.err
	}
	data, err := f.read(info)
	if err != nil {
		return nil, err
	}
	f.info, f.settled = info, settled(changedAt(info), now)
	if sum := sha256.Sum256(data); sum != f.sum {
		f.sum, f.readings = sum, [2]*reading{}
	}
	if r = f.readingFor(s); r == nil {
		r = newReading(s, f.path, data)
		f.readings = [2]*reading{r, f.readings[0]}
		for _, warning := range r.warnings {
			f.log.Warn("the entity file has a mistake", "cause", warning)
		}
	}
	return r, r.err
}

func (f *File) read(info fs.FileInfo) ([]byte, error) {
	if f.piped != nil {
		return f.piped, nil
	}
	data, err := os.ReadFile(f.path)
	if err == nil && f.info == nil && !info.Mode().IsRegular() {
		f.piped = data
	}
	return data, err
}

func (f *File) readingFor(s *schema.Schema) *reading {
	for _, r := range f.readings {
		if r != nil && r.schema.Digest() == s.Digest() {
			return r
		}
	}
	return nil
}

func sameVersion(a, b fs.FileInfo) bool {
	return os.SameFile(a, b) && a.Size() == b.Size() && a.ModTime().Equal(b.ModTime()) && changedAt(a).Equal(changedAt(b))
}

// settled reports whether the file system's clock has moved on since the change.
// Until it has, a second write of the same size would leave the same timestamps.
func settled(changed, now time.Time) bool {
	tick := 50 * time.Millisecond
	if changed.Nanosecond() == 0 {
		tick = 2 * time.Second // The file system may keep whole seconds only.
	}
	return now.Sub(changed).Abs() > tick
}
