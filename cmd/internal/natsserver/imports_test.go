package natsserver_test

import (
	"os/exec"
	"strings"
	"testing"
)

func TestOnlyTheFullCommandLinksTheServer(t *testing.T) {
	for _, c := range []struct {
		tags, path string
		want       bool
	}{
		{"", "cmd/shingle", true}, {"shingle_nonats", "cmd/shingle", false}, {"", "invalidate", false},
	} {
		deps, err := exec.CommandContext(t.Context(), "go", "list", "-deps", "-tags="+c.tags, "github.com/shingle-authz/shingle/"+c.path).Output()
		if err != nil {
			t.Fatal(err)
		}
		if got := strings.Contains(string(deps), "github.com/nats-io/nats-server/"); got != c.want {
			t.Errorf("%s with the tags %q links the NATS server: %t, want %t", c.path, c.tags, got, c.want)
		}
	}
}
