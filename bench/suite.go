// Package bench measures Shingle beside its peers on examples/drive. `make bench` runs it, and docs/performance.md
// gives the method.
//
// Start at BenchmarkDrive in bench_test.go, which runs the sections that this file lists. Each section times some
// checks (measure.go, load.go) and adds rows to the report (report.go), which render.go turns into tables and a chart.
package bench

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/policy"
)

const driveDir = "../examples/drive"

// sizes say how much is measured.
type sizes struct {
	documents, manyDocuments int
	// workingSet is how many pairs fill the caches before warm checks; httpWorkingSet is the same over HTTP.
	workingSet, httpWorkingSet int
	// warm and cold are how many checks are timed. counted is how many have their round trips and bytes counted.
	warm, cold, counted int
	links               int
	cacheBytes          int64
	// turns is how often each contender runs, in rotation, so that all meet the same noise.
	turns int
	// turnLength is the length of one turn under load.
	turnLength time.Duration
}

// A section measures some rows of the report.
type section struct {
	name string
	run  func(testing.TB, *suite)
}

var sections = []section{
	{"cold", measureCold},
	{"keys", measureKeys},
	{"tracker", measureTracker},
	{"pooler", measurePooler},
	{"warm", measureWarm},
	{"slice", measureSlices},
	{"links", measureLinks},
	{"delay", measureDelay},
	{"http", measureHTTP},
	{"tokens", measureTokens},
	{"pgbench", measureColdLoad},
	{"invalidations", measureInvalidations},
	{"overload", measureOverload},
	{"scale", measureScale},
	{"lists", measureLists},
	{"impact", measureImpact},
}

// suite is what all sections share.
type suite struct {
	sizes
	report
	postgres *testenv.DatabaseServer
	drive    *drive
	bundle   *policy.Bundle
	// shingle is the path of the program.
	shingle string
	peers
	began time.Time
}

// peers are the paths of the other programs. Without one, its rows are left out.
type peers struct{ openFGA, rustCedar string }

func newSuite(t testing.TB, size sizes, others peers) *suite {
	t.Helper()
	r := &suite{sizes: size, shingle: filepath.Join(t.TempDir(), "shingle"), peers: others, began: time.Now()}
	r.progress("building shingle")
	if output, err := exec.CommandContext(t.Context(), "go", "build", "-o", r.shingle, "../cmd/shingle").CombinedOutput(); err != nil {
		t.Fatalf("building shingle: %v\n%s", err, output)
	}
	r.bundle = must(policy.Parse([]byte(driveFile(t, "schema.cedarschema")), []byte(driveFile(t, "policies.cedar")), nil))(t)
	r.postgres = startPostgres(t)
	r.drive = r.newDrive(t, size.documents)
	r.Machine = describeMachine(t, r.drive.db)
	return r
}

func (r *suite) progress(format string, args ...any) {
	if testing.Verbose() {
		fmt.Printf("%6.0fs  %s\n", time.Since(r.began).Seconds(), fmt.Sprintf(format, args...))
	}
}

func driveFile(t testing.TB, name string) string {
	t.Helper()
	return string(must(os.ReadFile(filepath.Join(driveDir, name)))(t))
}

func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}
