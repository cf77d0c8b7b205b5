package watch

import (
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
)

// fixture watches a schema and a folder of policies in the working directory, on a clock of its own.
type fixture struct {
	*testing.T
	watcher
	now   time.Time
	calls int
	busy  bool
}

func newFixture(t *testing.T, prepare func(*fixture)) *fixture {
	t.Chdir(t.TempDir())
	f := &fixture{T: t, now: time.Now()}
	f.watcher = watcher{
		list:    func() ([]string, error) { return bundle.Paths("schema", "policies", "") },
		log:     slog.New(slog.DiscardHandler),
		changed: func() bool { f.calls++; return !f.busy },
	}
	prepare(f)
	f.expect(1, "the start")
	return f
}

func plainFiles(f *fixture) {
	f.write("schema", "1")
	f.write("policies/a.cedar", "1")
}

func (f *fixture) check(errs ...error) {
	f.Helper()
	if err := errors.Join(errs...); err != nil {
		f.Fatal(err)
	}
}

func (f *fixture) write(path, text string) {
	f.check(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(text), 0o600))
}

func (f *fixture) pass(d time.Duration) {
	for end := f.now.Add(d); f.now.Before(end); f.now = f.now.Add(interval) {
		f.poll(f.now)
		f.notifyIfQuiet()
	}
}

func (f *fixture) expect(calls int, after string) {
	f.Helper()
	if f.pass(3 * quietPeriod); f.calls != calls {
		f.Errorf("%d calls after %s, want %d", f.calls, after, calls)
	}
	f.calls = 0
}

func TestEdits(t *testing.T) {
	f := newFixture(t, plainFiles)
	f.write("policies/.a.cedar.swp", "1")
	f.expect(0, "an editor's swap file")

	old, err := os.Stat("policies/a.cedar")
	f.write("new", "2")
	f.check(err, os.Chtimes("new", old.ModTime(), old.ModTime()), os.Rename("new", "policies/a.cedar"))
	f.expect(1, "a rename that keeps size and time")

	f.write("policies/deep/b.cedar", "1")
	f.expect(1, "a file in a new folder")

	f.check(os.Rename("policies/a.cedar", "policies/a.cedar~"))
	f.pass(quietPeriod / 2)
	f.write("policies/a.cedar", "3")
	f.expect(1, "a save that first moves the file away")

	f.check(os.RemoveAll("policies"))
	f.expect(1, "the folder's removal")
	f.write("policies/a.cedar", "4")
	f.expect(1, "its return")
}

func TestConfigMapSwap(t *testing.T) {
	mount := func(f *fixture, version string) {
		f.write(version+"/schema", "1")
		f.write(version+"/policies/a.cedar", "1")
		f.check(os.Symlink(version, "..data_tmp"), os.Rename("..data_tmp", "..data"))
	}
	f := newFixture(t, func(f *fixture) {
		mount(f, "..1")
		f.check(os.Symlink("..data/schema", "schema"), os.Symlink("..data/policies", "policies"))
	})
	mount(f, "..2")
	f.check(os.RemoveAll("..1"))
	f.expect(1, "the swap")
}

func TestHalfWrittenFile(t *testing.T) {
	f := newFixture(t, plainFiles)
	file, err := os.Create("policies/a.cedar")
	f.check(err)
	for range 10 {
		_, err := file.WriteString("more")
		f.check(err)
		f.pass(quietPeriod / 2)
	}
	if runtime.GOOS == "linux" {
		f.expect(0, "a long pause of the writer")
	}
	f.check(file.Close())
	f.expect(1, "it was closed")
}

func TestChangeThatIsNotDoneComesAgain(t *testing.T) {
	f := newFixture(t, plainFiles)
	f.busy = true
	f.write("schema", "22")
	f.expect(1, "the change")
	f.busy = false
	f.expect(1, "a wait")
	f.expect(0, "it was done")
}
