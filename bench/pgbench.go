package bench

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

// pgbench runs view.sql, prepared, for random users and documents.
type pgbench struct {
	program string
	args    []string
}

var sqlComment = regexp.MustCompile(`(?m)^--.*\n`)

func newPgbench(t testing.TB, d *drive, checksPerConnection int) pgbench {
	t.Helper()
	program := testenv.Program(t, "pgbench", "install PostgreSQL (Debian: postgresql)", "/usr/lib/postgresql/*/bin", "/usr/pgsql-*/bin")
	statement := strings.NewReplacer("$1", ":user", "$2", ":document").Replace(sqlComment.ReplaceAllString(driveFile(t, "view.sql"), ""))
	script := filepath.Join(t.TempDir(), "script")
	text := fmt.Appendf(nil, "\\set user random(1, %d)\n\\set document random(1, %d)\n%s", d.documents/10, d.documents, statement)
	if err := os.WriteFile(script, text, 0o600); err != nil {
		t.Fatal(err)
	}
	return pgbench{program, []string{
		"--no-vacuum", "--protocol=prepared", "--jobs=2", "--log", "--file=" + script,
		"--client=" + strconv.Itoa(connections), "--transactions=" + strconv.Itoa(checksPerConnection), d.db.DSN,
	}}
}

func (pgbench) label() string { return "hand-written SQL, under pgbench" }

// turn takes the rate from the middle half of the checks. Before them the connections are new, and after them some have finished.
func (p pgbench) turn(t testing.TB, _ time.Duration) (perSecond float64, times []time.Duration) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), p.program, p.args...)
	cmd.Dir = t.TempDir()
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("pgbench: %v\n%s", err, output)
	}
	var ends []time.Time
	for _, log := range must(os.ReadDir(cmd.Dir))(t) {
		for line := range strings.Lines(string(must(os.ReadFile(filepath.Join(cmd.Dir, log.Name())))(t))) {
			var client, number, took, script, second, microsecond int64
			must(fmt.Sscan(line, &client, &number, &took, &script, &second, &microsecond))(t)
			times, ends = append(times, time.Duration(took)*time.Microsecond), append(ends, time.Unix(second, microsecond*1000))
		}
	}
	slices.SortFunc(ends, time.Time.Compare)
	first, last := len(ends)/4, len(ends)*3/4
	return float64(last-first) / ends[last].Sub(ends[first]).Seconds(), times
}
