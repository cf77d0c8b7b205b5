package cmd

import (
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/internal/checkup"
)

const crewInputs = " --schema crew.cedarschema --policies crew.cedar --entities crew.json"

// inCrewFolder moves to a new folder that holds crewInputs.
func inCrewFolder(t *testing.T, policies, entities string) {
	t.Chdir(t.TempDir())
	for name, text := range map[string]string{
		"crew.cedarschema": "entity User { grounded?: Bool }; entity Doc; action view appliesTo { principal: User, resource: Doc };",
		"crew.cedar":       policies, "crew.json": entities,
	} {
		noError(t, os.WriteFile(name, []byte(text), 0o600))
	}
}

const (
	permitAll      = "permit (principal, action, resource);"
	forbidGrounded = "forbid (principal, action, resource) when { principal has grounded && principal.grounded };"
)

func TestCheckAdvisesForbidErrorsWithoutFailing(t *testing.T) {
	for _, c := range []struct {
		policies, flags string
		notes           int
	}{{permitAll + forbidGrounded, "", 1}, {permitAll + forbidGrounded, " --forbid-errors deny", 0}, {permitAll, "", 0}} {
		inCrewFolder(t, c.policies, "[]")
		out, err := runLine(t.Context(), "check --strict --format json"+crewInputs+c.flags, "")
		noError(t, err)
		var report checkup.Report
		if noError(t, json.Unmarshal([]byte(out), &report)); report.Notes == nil || len(report.Notes) != c.notes {
			t.Errorf("%+v: got %s", c, out)
		}
		out, err = runLine(t.Context(), "check --strict"+crewInputs+c.flags, "")
		if noError(t, err); strings.Count(out, "\nnote     ") != c.notes || strings.Count(out, "`forbid_errors: deny`") != c.notes {
			t.Errorf("%+v: got %s", c, out)
		}
	}
}
