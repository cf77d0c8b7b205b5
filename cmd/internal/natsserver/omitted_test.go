//go:build shingle_nonats

package natsserver_test

import (
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/cmd/internal/natsserver"
)

func TestStartNamesTheBuildTag(t *testing.T) {
	if _, _, err := natsserver.Start(natsserver.Config{}); err == nil || !strings.Contains(err.Error(), "shingle_nonats") {
		t.Errorf("got %v", err)
	}
}
