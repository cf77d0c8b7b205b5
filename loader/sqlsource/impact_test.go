package sqlsource_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/shingle-authz/shingle/internal/impact"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/loader/sqlsource"
)

const (
	teamsSchema = `entity User { team: Long, org: String }; entity Doc { owner: User, team: Long, org: String, hidden: Bool };
		action view appliesTo { principal: User, resource: Doc };`
	teamsMapping = `{User: {table: users, id: id, attrs: {team: team, org: org}},
		Doc: {table: docs, id: id, attrs: {owner: owner, team: team, org: org, hidden: hidden}}}`
)

// fillTeams makes 40 users and 400 documents, half of each in one org.
func fillTeams(t *testing.T, db *testenv.Database) {
	var users, docs []string
	for i := range 400 {
		if docs = append(docs, fmt.Sprintf("(%d, %d, %d, 'org%d', %t)", i, i%40, i%4, i%2, i >= 300)); i < 40 {
			users = append(users, fmt.Sprintf("(%d, %d, 'org%d')", i, i%4, i%2))
		}
	}
	db.Exec(t, `CREATE TABLE users (id bigint PRIMARY KEY, team bigint NOT NULL, org varchar(9) NOT NULL);
		CREATE TABLE docs (id bigint PRIMARY KEY, owner bigint NOT NULL, team bigint NOT NULL, org varchar(9) NOT NULL, hidden boolean);
		INSERT INTO users VALUES `+strings.Join(users, ", ")+"; INSERT INTO docs VALUES "+strings.Join(docs, ", "))
}

func impactIn(ctx context.Context, t *testing.T, config sqlsource.Config, before, after string, o impact.Options) *impact.Report {
	b := parse(t, teamsSchema, after)
	newer := newEngine(t, b, open(t, config, b.Schema()))
	o.Limit, o.Budget = max(o.Limit, 3), time.Minute
	return must(impact.Compare(ctx, must(newer.With(parse(t, teamsSchema, before)))(t), newer, o))(t)
}

func TestImpactCountsMoreRowsThanItReads(t *testing.T) {
	const owner, sameOrg = permitWhen + "{ resource.owner == principal };", permitWhen + "{ resource.org == principal.org };"
	onEach(t, func(t *testing.T, db *testenv.Database) {
		fillTeams(t, db)
		config := configOf(t, db, teamsMapping)
		check := func(before, after string, limit int, want string) {
			t.Helper()
			r := impactIn(t.Context(), t, config, before, after, impact.Options{Limit: limit})
			if got := fmt.Sprint(r.Gained.Count, r.Gained.Policies, len(r.Gained.Examples), r.Lost.Count, r.Gaps); !strings.HasPrefix(got, want) {
				t.Errorf("%s: got %s, want %s", after, got, want)
			}
		}
		check(owner, sameOrg+permitWhen+"{ resource.owner.org == principal.org };", 3000, "7600 [policy0 policy1] 3000 0 []")
		check(owner, permitWhen+"{ resource.team == principal.team };", 0, "3600 [policy0] 3 0 []")
		check(owner, permitWhen+"{ resource.hidden };", 0, "3900 [policy0] 3 300 []")
		check(owner+forbidWhen+"{ principal.team == 1 };", owner+permitWhen+"{ principal.team == 1 };", 0, "4000 [policy1] 3 0 []")
		check(owner, owner+strings.Repeat(permitWhen+"{ resource.team == principal.team && resource.hidden };", 33), 0, "900 [policy1 policy10")

		db.Exec(t, "UPDATE docs SET hidden = NULL WHERE id = 0")
		const visible = forbidWhen + "{ resource.hidden };"
		check(owner+visible, sameOrg+visible, 0, `5681 [policy0] 3 0 [{[Action::"view"] some requests fail with both sets of policies`)
		check(owner, owner+visible, 0, `0 [] 0 100 [{[Action::"view"] some requests fail with only the new policies`)
	})
}

func TestImpactReadsOneSnapshotAndStopsWhenTold(t *testing.T) {
	const sameTeam = permitWhen + "{ resource.team == principal.team };"
	onEach(t, func(t *testing.T, db *testenv.Database) {
		if db.Kind == "sqlite" {
			db.Exec(t, "PRAGMA journal_mode = WAL")
		}
		fillTeams(t, db)
		config := configOf(t, db, teamsMapping)
		ctx, stop := context.WithCancel(t.Context())
		r := impactIn(ctx, t, config, "", sameTeam, impact.Options{Progress: func(share float64) {
			if share > 0.49 {
				stop()
			}
		}})
		if r.Complete || r.Gained.Count == 0 || r.Gained.Count >= 4000 || !strings.Contains(r.Gaps[0].Cause, "not finished") {
			t.Errorf("stopped half way, it gives %+v", r)
		}
		r = impactIn(t.Context(), t, config, "", sameTeam, impact.Options{Progress: func(share float64) {
			if share > 0 {
				db.Exec(t, "DELETE FROM docs")
			}
		}})
		if !r.Complete || r.Gained.Count != 4000 {
			t.Errorf("beside a delete, it gives %+v", r)
		}
	})
}

func TestTheBudgetOfAnImpactReplacesTheStatementTimeout(t *testing.T) {
	for kind, sleep := range map[string]string{"postgres": "(SELECT pg_sleep(1.2)) IS NOT NULL", "mysql": "(id > 0 OR SLEEP(1.2) = 0)"} {
		db := databases.New(t, kind)
		db.Exec(t, `CREATE TABLE users (id bigint PRIMARY KEY, team bigint, org text); INSERT INTO users VALUES (0, 0, '');
			CREATE TABLE docs (id bigint PRIMARY KEY, owner bigint, team bigint, org text, hidden boolean); INSERT INTO docs VALUES (0, 0, 0, '', false)`)
		config := configOf(t, db, strings.Replace(teamsMapping, "table: docs,", fmt.Sprintf("table: docs, where: %q,", sleep), 1))
		config.StatementTimeout = time.Second
		r := impactIn(t.Context(), t, config, "", `permit (principal == User::"0", action, resource == Doc::"0");`, impact.Options{})
		if !r.Complete || r.Gained.Count != 1 {
			t.Errorf("on %s it gives %+v", kind, r)
		}
	}
}
