package bench

import (
	"fmt"
	"os"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

func describeMachine(t testing.TB, db *testenv.Database) string {
	t.Helper()
	var postgres string
	if err := db.DB.QueryRow("SHOW server_version").Scan(&postgres); err != nil {
		t.Fatal(err)
	}
	processor := runtime.GOARCH
	info, _ := os.ReadFile("/proc/cpuinfo") // Only Linux has it.
	if name := regexp.MustCompile(`model name\s*: (.*)`).FindSubmatch(info); name != nil {
		processor = string(name[1])
	}
	return fmt.Sprintf("%d cores (%s), %s, %s, Postgres %s", runtime.NumCPU(), processor, runtime.GOOS, runtime.Version(), strings.Fields(postgres)[0])
}
