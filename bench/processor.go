package bench

import (
	"bytes"
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"
)

// meter adds to total the processor time that a process and its children use until stop is called. It adds nothing but on Linux.
func meter(t testing.TB, pid int, total *time.Duration) (stop func()) {
	before := processorTime(t, pid)
	return func() { *total += processorTime(t, pid) - before }
}

func processorTime(t testing.TB, pid int) time.Duration {
	t.Helper()
	for {
		parent := readUsage(fmt.Sprint("/proc/", pid))
		total := parent.own + parent.endedChildren
		for _, dir := range must(filepath.Glob("/proc/[0-9]*"))(t) {
			if child := readUsage(dir); child.parent == pid {
				total += child.own
			}
		}
		// A child that ended meanwhile may have been missed.
		if readUsage(fmt.Sprint("/proc/", pid)).endedChildren == parent.endedChildren {
			return total
		}
	}
}

// usage is what Linux says of a process.
type usage struct {
	parent             int
	own, endedChildren time.Duration
}

// readUsage returns zeros if there is no such process.
func readUsage(dir string) usage {
	const tick = 10 * time.Millisecond
	stat, err := os.ReadFile(dir + "/stat")
	if err != nil {
		return usage{}
	}
	afterName := bytes.Fields(stat[bytes.LastIndexByte(stat, ')')+1:])
	field := func(number int) int { // as proc(5) numbers them
		value, _ := strconv.Atoi(string(afterName[number-3]))
		return value
	}
	return usage{field(4), time.Duration(field(14)+field(15)) * tick, time.Duration(field(16)+field(17)) * tick}
}

// postmasterOf returns the id of the process whose children serve Postgres's connections, or -1 if it is not known.
func postmasterOf(t testing.TB, dsn string) int {
	t.Helper()
	return cmp.Or(readUsage(fmt.Sprint("/proc/", connect(t, dsn).PgConn().PID())).parent, -1)
}
