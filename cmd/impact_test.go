package cmd

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/internal/impact"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

const (
	officeSchema = `entity Team; entity Robot; entity Plan enum ["free"];
entity User in [Team] { locked: Bool };
entity Doc { owner: User, level: Long, robots: Set<Robot> };
action all;
action read in [all] appliesTo { principal: User, resource: Doc };
action edit appliesTo { principal: User, resource: Doc, context: { mfa: Bool, note?: String } };
action index appliesTo { principal: Robot, resource: Doc };
action buy appliesTo { principal: User, resource: Plan };`
	officeEntities = `[
{"uid": {"type": "User", "id": "ann"}, "attrs": {"locked": false}, "parents": [{"type": "Team", "id": "ops"}]},
{"uid": {"type": "User", "id": "bob"}, "attrs": {"locked": true}, "parents": []},
{"uid": {"type": "Doc", "id": "a"}, "attrs": {"owner": {"type": "User", "id": "ann"}, "level": 1, "robots": [{"type": "Robot", "id": "r2"}]}, "parents": []},
{"uid": {"type": "Doc", "id": "b"}, "attrs": {"owner": {"type": "User", "id": "gone"}, "level": 2, "robots": []}, "parents": []}]`
	reads, edits = `(principal, action == Action::"read", resource)`, `(principal, action == Action::"edit", resource)`
)

// impactOf runs `shingle impact`, and returns its exit status with the report in few words, or else its error.
func impactOf(ctx context.Context, flags string) string {
	out, err := runLine(ctx, "impact -s schema -p after --compare before "+flags, "")
	var r impact.Report
	if json.Unmarshal([]byte(out), &r) != nil {
		return fmt.Sprint(out, err)
	}
	words := []string{map[bool]string{true: "2", false: "1"}[errors.Is(err, ErrDenied)]}
	if err == nil {
		words[0] = "0"
	}
	for i, requests := range []impact.Requests{r.Gained, r.Lost, r.WithoutRow.Gained, r.WithoutRow.Lost} {
		for _, e := range requests.Examples {
			words = append(words, fmt.Sprintf("%s%s/%s/%s", []string{"+", "-", "(+)", "(-)"}[i], string(e.Principal.ID), string(e.Action.ID), string(e.Resource.ID)))
		}
	}
	for _, gap := range r.Gaps {
		words = append(words, "? "+gap.Cause)
	}
	if r.Complete {
		words = append(words, "complete")
	}
	return strings.Join(words, " ")
}

func TestImpactSaysOnlyWhatItExamined(t *testing.T) {
	const permitReads, template = "permit " + reads + ";", `@id("t") permit (principal == ?principal, action == Action::"read", resource == ?resource);`
	links := func(user string) string {
		return `[{"template_id": "t", "link_id": "l", "args": {"?principal": "User::\"` + user + `\"", "?resource": "Doc::\"a\""}}]`
	}
	service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "[]") }))
	defer service.Close()
	for name, c := range map[string]struct {
		before, after, flags, want string
		oldSchema, entities        [2]string // a replacement
	}{
		"a forbid becomes a permit": {
			before: permitReads + "forbid " + reads + " when { principal.locked };", after: permitReads + "permit " + reads + " when { principal.locked };",
			want: "2 +bob/read/a +bob/read/b complete",
		},
		"renamed and moved": {before: permitReads + "permit " + edits + ";", after: `@id("e") permit ` + edits + ";" + permitReads, want: "0 complete"},
		"the same on this data": {
			before: "permit " + reads + " when { resource.level < 5 };", after: "permit " + reads + " when { resource.level < 9 };", want: "0 complete",
		},
		"one principal": {after: permitReads, flags: `-l 'User::"bob"'`, want: "2 +bob/read/a +bob/read/b complete"},
		"an action group": {
			after: `permit (principal == User::"ann", action, resource == Doc::"a");`, flags: `-a 'Action::"all"'`, want: "2 +ann/read/a complete",
		},
		"a link": {before: template, after: template, flags: "-k bob.json --compare-template-linked ann.json", want: "2 +bob/read/a -ann/read/a complete"},
		"a link to an id with no row": {
			before: template, after: template, flags: "-k new.json --compare-template-linked none.json", want: "2 (+)new/read/a ? decisions change for ids that have no row",
		},
		"a reference to an id with no row": {
			after: "permit " + reads + " when { resource.owner == principal && resource.level == 2 };", want: "2 (+)gone/read/b ? decisions change for ids that have no row",
		},
		"a bare type that references name": {after: "permit (principal is Robot, action, resource) when { resource.robots.contains(principal) };", want: "2 +r2/index/a complete"},
		"a bare type that nothing names": {
			after: `permit (principal is Robot, action, resource == Doc::"a");`, want: "2 (+)(any other id)/index/a ? decisions change for every `Robot`",
		},
		"an enumerated type gains an id": {
			before: `permit (principal == User::"ann", action == Action::"buy", resource);`, after: `permit (principal == User::"ann", action == Action::"buy", resource);`,
			oldSchema: [2]string{`"free"`, `"trial"`}, want: "2 +ann/buy/free -ann/buy/trial complete",
		},
		"an action is removed": {
			before: `permit (principal in Team::"ops", action in Action::"all", resource);`, after: `permit (principal in Team::"ops", action in Action::"all", resource);`,
			oldSchema: [2]string{"action read in [all] appliesTo", "action other in [all] appliesTo { principal: User, resource: Plan }; action read appliesTo"},
			want:      "2 -ann/other/free", flags: `-a 'Action::"other"'`,
		},
		"a group is tested in a condition": {
			before: `permit (principal == User::"ann", action, resource == Doc::"a") when { action in Action::"all" };`, after: `permit (principal == User::"ann", action, resource == Doc::"a") when { action in Action::"all" };`,
			oldSchema: [2]string{"action edit ", "action edit in [all] "}, want: "2 -ann/edit/a complete",
		},
		"an attribute becomes required": {
			before: "permit " + reads + " when { resource has level };", after: "permit " + reads + " when { resource has level };",
			oldSchema: [2]string{"level:", "level?:"}, entities: [2]string{`"level": 2,`, ""}, want: "1 ? some requests fail with only the new policies",
		},
		"no context":      {after: "permit " + edits + " when { context.mfa };", want: "1 ? some decisions depend on context that was not given. Policy \"policy0\" needs `context.mfa`"},
		"half a context":  {after: "permit " + edits + " when { context.mfa };", flags: `-c {"note":""}`, want: "1 ? some decisions depend on context"},
		"optional values": {after: "permit " + edits + " when { context has note };", want: "1 ? some decisions depend on context"},
		"a context": {
			after: "permit " + edits + " when { context.mfa && principal.locked };", flags: `-c {"mfa":true}`, want: "2 +bob/edit/a +bob/edit/b complete",
		},
		"an unchanged forbid needs the context": {
			before: "forbid " + edits + " unless { context.mfa };", after: "forbid " + edits + " unless { context.mfa }; permit " + edits + ";", want: "1 ? some decisions depend on context",
		},
		"a forbid that fails is skipped": {
			before: permitReads, after: permitReads + "forbid " + reads + " when { resource.owner.locked };", want: "0 complete",
		},
		"a forbid that fails denies": {
			before: permitReads, after: permitReads + "forbid " + reads + " when { resource.owner.locked };", flags: `--forbid-errors deny -l 'User::"ann"'`, want: "2 -ann/read/b complete",
		},
		"bad data": {
			before: permitReads, after: permitReads + "forbid " + reads + " when { resource.level > 5 };", entities: [2]string{`"level": 2`, `"level": "2"`},
			want: `1 ? some requests fail with only the new policies, and are not counted. One is User::"ann" on Doc::"b"`,
		},
		"bad data before a guard that is closed": {
			before: permitReads, after: permitReads + "forbid " + reads + ` when { resource.level > 5 && principal in Team::"none" };`,
			entities: [2]string{`"level": 2`, `"level": "2"`}, want: "1 ? some requests fail with only the new policies",
		},
		"a source that cannot list": {after: permitReads, flags: "--loader-url " + service.URL, want: "1 ? no source can list the entities of type `User`"},
		"groups that come from tokens": {
			after: `permit (principal in Team::"sso", action, resource);`, flags: "--config tokens.yaml", want: "1 ? the policies read what tokens add to a `User`",
		},
		"a spent budget":            {after: permitReads, flags: "--budget 1ns", want: "1 ? the work was not finished: the budget of 1ns is spent"},
		"a misspelt action":         {after: permitReads, flags: `-a 'Action::"raed"'`, want: "action: the schema has no action"},
		"a misspelt context":        {after: permitReads, flags: `-c {"mfs":true}`, want: `context: no action declares the attribute "mfs"`},
		"a context of another type": {after: "permit " + edits + ";", flags: `-c {"mfa":1}`, want: "1 ? the context does not fit the schema"},
		"no such principal":         {after: permitReads, flags: `-l 'Doc::"a"'`, want: "principal: none of the actions takes a principal of type `Doc`"},
		"Markdown": {
			after: "@id(\"a|`<b>\") " + permitReads, flags: "--format markdown --limit 1",
			want: "### Policy impact\n\n**Decisions change: 4 gained, 0 lost.**\n\n| action | gained | lost | policies |\n|---|--:|--:|---|\n" +
				"| `Action::\"read\"` | 4 | 0 | `` a\\|`<b> `` |\n\n#### Gained, 1 of 4\n",
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Chdir(t.TempDir())
			writeTestFiles(t, map[string]string{
				"schema": officeSchema, "old": strings.Replace(officeSchema, c.oldSchema[0], c.oldSchema[1], 1), "before": cmp.Or(c.before, "// none"), "after": c.after,
				"entities.json": strings.Replace(officeEntities, c.entities[0], c.entities[1], 1), "shingle.yaml": "entities: entities.json",
				"tokens.yaml": `{entities: entities.json, identity: [{issuer: "` + service.URL + `", audience: [a], principal: {type: User}, groups: {type: Team, claim: g}}]}`,
				"ann.json":    links("ann"), "bob.json": links("bob"), "new.json": links("new"), "none.json": "[]",
			})
			if got := impactOf(t.Context(), "--compare-schema old "+c.flags); !strings.HasPrefix(got, c.want) {
				t.Errorf("got  %s\nwant %s", got, c.want)
			}
		})
	}
}

func TestImpactAcrossSources(t *testing.T) {
	for _, inSQL := range []string{"User", "Doc"} {
		t.Chdir(t.TempDir())
		db := new(testenv.Databases).New(t, "sqlite")
		db.Exec(t, `CREATE TABLE users (id text PRIMARY KEY, locked boolean); INSERT INTO users VALUES ('ann', 0), ('bob', 1);
			CREATE TABLE docs (id text PRIMARY KEY, owner text, level integer); INSERT INTO docs VALUES ('a', 'ann', 1), ('b', 'gone', 2)`)
		mapping := map[string]string{"User": "{table: users, id: id, attrs: {locked: locked}}", "Doc": "{table: docs, id: id, attrs: {owner: owner, level: level}}"}
		writeTestFiles(t, map[string]string{
			"schema": officeSchema, "entities.json": officeEntities,
			"before":       "permit " + reads + " when { principal.locked && resource.level > 1 };",
			"after":        "permit " + reads + " when { resource.owner == principal && !resource.owner.locked || resource.level > 5 };",
			"shingle.yaml": fmt.Sprintf("sources: {db: {kind: sqlite, dsn: %q, entities: {%s: %s}}, rest: {kind: file, path: entities.json}}", db.DSN, inSQL, mapping[inSQL]),
		})
		if got, want := impactOf(t.Context(), ""), "2 +ann/read/a -bob/read/b complete"; got != want {
			t.Errorf("with %s in SQL: got %s, want %s", inSQL, got, want)
		}
	}
}

func TestPublishNeedsABundleInForceForItsImpact(t *testing.T) {
	inNewsroom(t)
	publish := "publish --format text --nats " + testenv.StartNATS(t).URL
	if _, err := runLine(t.Context(), publish+" --impact", ""); err == nil || !strings.Contains(err.Error(), "nothing was published: --impact: NATS holds no bundle") {
		t.Fatal(err)
	}
	_, err := runLine(t.Context(), publish, "")
	noError(t, err)
	out, err := runLine(t.Context(), publish+" --impact --dry-run -p policies-next.cedar", "")
	if err != nil || !strings.HasPrefix(out, "Decisions change: 0 gained, 3 lost.") || !strings.HasSuffix(out, "Nothing was published.\n") {
		t.Errorf("got %s, %v", out, err)
	}
}
