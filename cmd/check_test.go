package cmd

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/cmd/internal/checkup"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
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

func TestCheckWarnsOfWhatRustCedarRefusesInAnEntityFile(t *testing.T) {
	const schema = `entity Mode enum ["on"]; entity Crew in [Crew]; entity User in [Crew] { level: Long, born?: datetime, home?: { zip?: Long } };
		action all; action read in [all]; action other; action view in [read] appliesTo { principal: User, resource: Crew };`
	uid := func(text string) string {
		name, id, _ := strings.Cut(text, ":")
		return fmt.Sprintf(`{"type": %q, "id": %q}`, name, id)
	}
	entity := func(text, attrs string, parents ...string) string {
		for i := range parents {
			parents[i] = uid(parents[i])
		}
		return fmt.Sprintf(`{"uid": %s, "attrs": {%s}, "parents": [%s]}`, uid(text), attrs, strings.Join(parents, ", "))
	}
	inCrewFolder(t, permitAll, "[]")
	noError(t, os.WriteFile("crew.cedarschema", []byte(schema), 0o600))
	rust := testenv.StartAuthorizer(t)
	rust.Set(t, testenv.AuthorizerSetup{Schema: schema, Policies: permitAll, CheckEntities: true})
	for entities, says := range map[string]string{
		entity("User:a", `"level": 1, "born": "1990-01-01"`, "Crew:a") + "," + entity("Mode:on", ""): "",
		entity("Action:view", "", "Action:read") + "," + entity("Action:read", "", "Action:all"):     "",

		entity("user:a", ""):                                                           "crew.json:1: entity user::\"a\": the schema has no entity type `user`; did you mean `User`?",
		entity("User:a", ""):                                                           "`level`: the schema requires it",
		entity("User:a", `"level": true`):                                              "expected Long",
		entity("User:a", `"level": 1, "home": {"Zip": 1}`):                             "`home.zip`: it is absent, but `Zip` is given",
		entity("User:a", `"level": 1, "born": "+000010000-01-01"`):                     "has a sign",
		entity("Crew:a", `"x": 1`) + "," + entity("Crew:b", `"x": 1`):                  "`x`: the schema does not declare it (and 1 more like it)",
		entity("Crew:a", "", "crew:b"):                                                 "did you mean `Crew`?",
		entity("Crew:a", "", "Crew:b") + "," + entity("Crew:b", "", "Crew:a"):          "its own ancestor",
		entity("Mode:off", ""):                                                         "not one of the ids",
		entity("Action:gone", ""):                                                      "the schema has no action",
		entity("Action:all", `"x": 1`):                                                 "no attributes or tags",
		entity("Action:all", "", "Action:other"):                                       `only the file makes it a member of Action::"other"`,
		entity("Action:view", "", "Action:read"):                                       `a member of Action::"all" and the file does not`,
		`{"uid": "Crew::\"a\"", "attrs": {}, "parents": []}`:                           "written as a string",
		`{"uid": ` + uid("Crew:a") + `, "attrs": {}, "parents": [], "tags": {"t": 1}}`: "declares no tags",
	} {
		noError(t, os.WriteFile("crew.json", []byte("["+entities+"]"), 0o600))
		out, err := runLine(t.Context(), "check"+crewInputs, "")
		if _, strictErr := runLine(t.Context(), "check --strict"+crewInputs, ""); err != nil || !strings.Contains(out, says) || (strictErr == nil) != (says == "") {
			t.Errorf("%s: got %v, %v, want %q in\n%s", entities, err, strictErr, says, out)
		}
		request := fmt.Sprintf(`{"principal": %s, "action": %s, "resource": %s, "context": {}, "entities": [%s]}`, uid("User:z"), uid("Action:view"), uid("Crew:z"), entities)
		if answer := fetchText(t.Context(), rust.URL+"/cedar", request); strings.HasPrefix(answer, "200") != (says == "") {
			t.Errorf("%s: Rust Cedar answers %s", entities, answer)
		}
	}
}

func TestTheGatewayLogsAnEntityFilesMistakesAtEachReload(t *testing.T) {
	const user = `[{"uid": {"type": "User", "id": "1"}, "attrs": {%q: true}, "parents": []}]`
	inCrewFolder(t, permitAll+forbidGrounded, fmt.Sprintf(user, "Grounded"))
	address := fmt.Sprintf("127.0.0.1:%d", testenv.FreePort(t))
	output := keepRunning(t, "serve --log-format json --listen "+address+crewInputs)
	output.await(`"level":"WARN".*crew.json:1.*Grounded`)

	noError(t, os.WriteFile("crew.json", fmt.Appendf(nil, user, "GROUNDED"), 0o600))
	testenv.Eventually(t, "the request fails", func() bool {
		answer := fetchText(t.Context(), "http://"+address+"/v1/authorize", `{"principal": "User::\"1\"", "action": "Action::\"view\"", "resource": "Doc::\"1\""}`)
		return strings.HasPrefix(answer, "502") && strings.Contains(answer, "GROUNDED")
	})
	output.await(`"level":"WARN".*crew.json:1.*GROUNDED`)

	const stricter = "entity User { grounded?: Bool, rank: Long }; entity Doc; action view appliesTo { principal: User, resource: Doc };"
	noError(t, os.WriteFile("crew.cedarschema", []byte(stricter), 0o600))
	output.await(`"level":"WARN".*crew.json:1.*rank`)
}
