package main

import (
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/loader/loadertest"
)

func TestRosterKeepsTheContract(t *testing.T) {
	roster, err := openRoster(t.Context(), config{Teams: map[types.String][]types.String{"platform": {"ana"}}}, loader.Env{})
	if err != nil {
		t.Fatal(err)
	}
	ana := types.Entity{UID: types.NewEntityUID("User", "ana"), Parents: types.NewEntityUIDSet(types.NewEntityUID("Team", "platform"))}
	if err := loadertest.Check(t.Context(), roster, []types.Entity{ana}); err != nil {
		t.Error(err)
	}
}

func TestTheGatewayDecidesFromTheRoster(t *testing.T) {
	const allowed, denied = 0, 2
	gateway := filepath.Join(t.TempDir(), "gateway.exe") // Windows needs the extension.
	if output, err := exec.Command("go", "build", "-buildvcs=false", "-o", gateway, ".").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	for user, status := range map[string]int{`User::"ana"`: allowed, `User::"cy"`: denied, `User::"nobody"`: denied} {
		command := exec.Command(gateway, "authorize", "--config", "shingle.yaml",
			"--principal", user, "--action", `Action::"deploy"`, "--resource", `Service::"api"`)
		if output, err := command.CombinedOutput(); command.ProcessState.ExitCode() != status {
			t.Errorf("%s: got %v, want exit status %d\n%s", user, err, status, output)
		}
	}
}
