// Package watch notices when a set of files has changed and is no longer being written. Start reading at Run.
//
// It polls, because the system's notifications are not reliable here. They follow an inode or a folder, so they miss
// a symbolic link that is swapped further up, as in a Kubernetes ConfigMap. Network file systems send none.
package watch

import (
	"context"
	"io/fs"
	"log/slog"
	"os"
	"slices"
	"time"
)

const (
	interval = 100 * time.Millisecond
	// quietPeriod is how long files must stay unchanged. Half of a policy file can be valid, and lack a forbid.
	quietPeriod = 400 * time.Millisecond
	// warnAfter is when a writer that keeps a file open is worth a warning.
	warnAfter = 10 * time.Second
)

// Run calls changed each time the listed files have changed and then stayed the same for quietPeriod, until the context ends.
// It also calls it once at the start, since the files may have changed after they were first read.
// If changed returns false, it is called again later.
func Run(ctx context.Context, list func() ([]string, error), log *slog.Logger, changed func() (done bool)) {
	w := watcher{list: list, log: log, changed: changed}
	for {
		began := time.Now()
		w.poll(began)
		pause := max(interval, 20*time.Since(began)) // A folder of many files must not keep a core busy.
		w.notifyIfQuiet()
		select {
		case <-time.After(min(pause, 5*time.Second)):
		case <-ctx.Done():
			return
		}
	}
}

type watcher struct {
	list    func() ([]string, error)
	log     *slog.Logger
	changed func() bool

	seen    []file
	since   time.Time // when the files last changed
	polled  time.Time // when they were last polled
	pending bool
	warned  bool
}

type file struct {
	path string
	info fs.FileInfo // nil if it cannot be found
}

func (w *watcher) poll(now time.Time) {
	paths, _ := w.list() // After an error the list is incomplete. Reading the files will report the error.
	files := make([]file, len(paths))
	for i, path := range paths {
		info, _ := os.Stat(path)
		files[i] = file{path, info}
	}
	if !slices.EqualFunc(files, w.seen, same) {
		w.seen, w.since, w.pending, w.warned = files, now, true, false
	}
	w.polled = now
}

func (w *watcher) notifyIfQuiet() {
	quiet := w.polled.Sub(w.since)
	if !w.pending || quiet < quietPeriod {
		return
	}
	if i := slices.IndexFunc(w.seen, func(f file) bool { return f.info != nil && f.info.Mode().IsRegular() && isBeingWritten(f.path) }); i >= 0 {
		if quiet > warnAfter && !w.warned {
			w.log.Warn("not reading the files while a program has one open for writing; SIGHUP reads them anyway", "path", w.seen[i].path)
			w.warned = true
		}
		return
	}
	if slices.ContainsFunc(w.seen, func(f file) bool { return f.info != nil && !f.info.Mode().IsRegular() }) {
		w.pending = false // A pipe can be read only once.
		return
	}
	w.pending, w.since = !w.changed(), w.polled.Add(time.Second)
}

func same(a, b file) bool {
	if a.path != b.path || a.info == nil || b.info == nil {
		return a.path == b.path && a.info == nil && b.info == nil
	}
	return os.SameFile(a.info, b.info) && a.info.Size() == b.info.Size() && a.info.Mode() == b.info.Mode() && a.info.ModTime().Equal(b.info.ModTime())
}
