// Package filesource serves entities from a file in Cedar's JSON, and reads the file again when it changes.
// Start at File. Parse, in parse.go, reads one content of the file.
package filesource

import (
	"cmp"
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

// File is a facts.Source. Each call checks whether the file has changed, so it sees every write that ended before it began.
type File struct {
	path   string
	digest string
	log    *slog.Logger
	latest atomic.Pointer[version] // the version without errors that was last used

	mutex sync.Mutex
	info  fs.FileInfo // as it was before the content was read
	// piped is the content of a pipe, as in `--entities <(make-entities)`, which can be read only once.
	piped []byte
	// infoIsReliable says that any later write will change the file's info, so equal info means equal content.
	infoIsReliable bool
	sum            [sha256.Size]byte
	// versions holds the content with that sum, parsed with up to two schemas, newest first.
	// Two are in use during a reload of the policies.
	versions [2]*version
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

// Digest is the hash of the file's content at start. A gateway that is restarted on an edited file then shares no
// cache entries with the old one.
func (f *File) Digest() string { return f.digest }

// Warnings lists what Rust Cedar would refuse in the file, and its near misses.
func (f *File) Warnings(s *schema.Schema) ([]string, error) {
	v, err := f.current(s)
	if err != nil {
		return nil, err
	}
	return v.warnings, nil
}

// Serves implements facts.Checker. It refuses nothing, but reads the file, so that a reload of the policies logs its warnings.
func (f *File) Serves(s *schema.Schema, _ []facts.TypePart) error {
	_, _ = f.current(s) // A file that is bad for now fails the loads, not the policies.
	return nil
}

// UndeclaredGroup implements facts.ActionChecker.
func (f *File) UndeclaredGroup(s *schema.Schema, action types.EntityUID, cached bool) string {
	v := f.latest.Load()
	// Before failing a request, check the file again, so that a correction takes effect at once.
	if !cached || v.schema.Digest() != s.Digest() || v.undeclaredGroups[action] != "" {
		if now, err := f.current(s); err == nil {
			v = now
		}
	}
	return v.undeclaredGroups[action]
}

// Fetch implements facts.Source.
func (f *File) Fetch(ctx context.Context, query *facts.Query) ([]*facts.Entity, error) {
	v, err := f.current(query.Schema)
	if err != nil {
		return nil, err
	}
	return v.fetch(ctx, query)
}

// Lists implements facts.Lister.
func (f *File) Lists(types.EntityType) bool { return true }

// ListIDs implements facts.Lister.
func (f *File) ListIDs(ctx context.Context, listing facts.Listing) ([]types.String, error) {
	return (&snapshot{file: f}).ListIDs(ctx, listing)
}

// Snapshot implements facts.Snapshotter.
func (f *File) Snapshot() (facts.Source, func()) { return &snapshot{file: f}, func() {} }

type snapshot struct {
	file    *File
	version *version
}

func (s *snapshot) Fetch(ctx context.Context, query *facts.Query) ([]*facts.Entity, error) {
	if err := s.take(query.Schema); err != nil {
		return nil, err
	}
	return s.version.fetch(ctx, query)
}

func (s *snapshot) Lists(types.EntityType) bool { return true }

func (s *snapshot) ListIDs(ctx context.Context, listing facts.Listing) ([]types.String, error) {
	if err := cmp.Or(ctx.Err(), s.take(listing.Schema)); err != nil {
		return nil, err
	}
	if err := firstError(s.version.misnamedAs(listing.Schema, listing.Type)); err != nil && !listing.WarnOnly {
		return nil, err // The list would silently omit the misnamed entities.
	}
	return s.version.list(listing), nil
}

// take keeps the content that the file has at its first use.
func (s *snapshot) take(declared *schema.Schema) error {
	if s.version != nil {
		return nil
	}
	v, err := s.file.current(declared)
	if err == nil {
		s.version = v
	}
	return err
}

// Route lets facts.Find reach the file's other interfaces, such as facts.Checker.
func (s *snapshot) Route(types.EntityType) facts.Source { return s.file }

// current returns the file's present content, parsed with the schema. It parses only if one of the two has changed.
func (f *File) current(s *schema.Schema) (v *version, err error) {
	now := time.Now()
	info, err := os.Stat(f.path)
	if err != nil {
		return nil, err
	}
	f.mutex.Lock()
	defer f.mutex.Unlock()
	defer func() {
		if err == nil {
			f.latest.Store(v)
		}
	}()
	if v := f.versionFor(s); v != nil && (f.piped != nil || f.infoIsReliable && sameFileInfo(f.info, info)) {
		return v, v.err
	}
	data, err := f.read(info)
	if err != nil {
		return nil, err
	}
	f.info, f.infoIsReliable = info, infoIsReliable(changedAt(info), now)
	if sum := sha256.Sum256(data); sum != f.sum {
		f.sum, f.versions = sum, [2]*version{}
	}
	if v = f.versionFor(s); v == nil {
		v = newVersion(s, f.path, data)
		f.versions = [2]*version{v, f.versions[0]}
		for _, warning := range v.warnings {
			f.log.Warn("the entity file has a mistake", "cause", warning)
		}
	}
	return v, v.err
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

func (f *File) versionFor(s *schema.Schema) *version {
	for _, v := range f.versions {
		if v != nil && v.schema.Digest() == s.Digest() {
			return v
		}
	}
	return nil
}

func sameFileInfo(a, b fs.FileInfo) bool {
	return os.SameFile(a, b) && a.Size() == b.Size() && a.ModTime().Equal(b.ModTime()) && changedAt(a).Equal(changedAt(b))
}

// infoIsReliable reports whether the file system's clock has moved on since the change.
// Until it has, a second write of the same size would leave the same timestamps.
func infoIsReliable(changed, now time.Time) bool {
	tick := 50 * time.Millisecond
	if changed.Nanosecond() == 0 {
		tick = 2 * time.Second // The file system may keep whole seconds only.
	}
	return now.Sub(changed).Abs() > tick
}
