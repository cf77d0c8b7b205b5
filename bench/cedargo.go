package bench

import (
	"context"
	"errors"
	"strconv"
	"testing"

	"github.com/cedar-policy/cedar-go"
	"github.com/cedar-policy/cedar-go/types"
	"github.com/jackc/pgx/v5"
)

// table is how an application without Shingle reads one entity type, whole, in one query.
type table struct {
	query string
	// fields returns the scan targets for the columns after the id, and a function that makes attributes and parents of them.
	fields func() ([]any, func() (types.RecordMap, []types.EntityUID))
}

var tables = map[types.EntityType]table{
	"Org": {"SELECT id, name, suspended FROM orgs t", func() ([]any, func() (types.RecordMap, []types.EntityUID)) {
		var name types.String
		var suspended types.Boolean
		return []any{&name, &suspended}, func() (types.RecordMap, []types.EntityUID) {
			return types.RecordMap{"name": name, "suspended": suspended}, nil
		}
	}},
	"Group": {"SELECT id, parent_id FROM teams t", func() ([]any, func() (types.RecordMap, []types.EntityUID)) {
		var parent *int
		return []any{&parent}, func() (types.RecordMap, []types.EntityUID) { return nil, optional("Group", parent) }
	}},
	"Folder": {"SELECT id, name, viewers_id, parent_id FROM folders t", func() ([]any, func() (types.RecordMap, []types.EntityUID)) {
		var name types.String
		var viewers int
		var parent *int
		return []any{&name, &viewers, &parent}, func() (types.RecordMap, []types.EntityUID) {
			return types.RecordMap{"name": name, "viewers": numbered("Group", viewers)}, optional("Folder", parent)
		}
	}},
	"User": {`SELECT id, name, profile, org_id, level, ARRAY(SELECT folder_id FROM folder_shares WHERE user_id = t.id),
		ARRAY(SELECT team_id FROM memberships WHERE user_id = t.id) FROM users t`, func() ([]any, func() (types.RecordMap, []types.EntityUID)) {
		var name, profile types.String
		var org int
		var level types.Long
		var shared, groups []int
		return []any{&name, &profile, &org, &level, &shared, &groups}, func() (types.RecordMap, []types.EntityUID) {
			return types.RecordMap{
				"name": name, "profile": profile, "org": numbered("Org", org), "level": level, "sharedFolders": setOf("Folder", shared),
			}, allNumbered("Group", groups)
		}
	}},
	"Document": {`SELECT id, title, body, owner_id, folder_id, is_public, classification,
		ARRAY(SELECT user_id FROM document_readers WHERE document_id = t.id) FROM documents t`, func() ([]any, func() (types.RecordMap, []types.EntityUID)) {
		var title, body types.String
		var owner, folder int
		var public types.Boolean
		var classification types.Long
		var readers []int
		return []any{&title, &body, &owner, &folder, &public, &classification, &readers}, func() (types.RecordMap, []types.EntityUID) {
			return types.RecordMap{
				"title": title, "body": body, "owner": numbered("User", owner), "folder": numbered("Folder", folder),
				"public": public, "classification": classification, "readers": setOf("User", readers),
			}, optional("Folder", &folder)
		}
	}},
}

func optional(name types.EntityType, id *int) []types.EntityUID {
	if id == nil {
		return nil
	}
	return []types.EntityUID{numbered(name, *id)}
}

func allNumbered(name types.EntityType, ids []int) []types.EntityUID {
	uids := make([]types.EntityUID, len(ids))
	for i, id := range ids {
		uids[i] = numbered(name, id)
	}
	return uids
}

func setOf(name types.EntityType, ids []int) types.Set {
	values := make([]types.Value, len(ids))
	for i, id := range ids {
		values[i] = numbered(name, id)
	}
	return types.NewSet(values...)
}

// readEntities adds the rows of a type that meet the condition to a map.
func readEntities(into types.EntityMap, conn *pgx.Conn, name types.EntityType, condition string, args ...any) error {
	rows, err := conn.Query(context.Background(), tables[name].query+condition, args...)
	if err != nil {
		return err
	}
	var id int
	fields, build := tables[name].fields()
	_, err = pgx.ForEachRow(rows, append([]any{&id}, fields...), func() error {
		attrs, parents := build()
		uid := numbered(name, id)
		into[uid] = types.Entity{UID: uid, Attributes: types.NewRecord(attrs), Parents: types.NewEntityUIDSet(parents...)}
		return nil
	})
	return err
}

func loadAllEntities(t testing.TB, dsn string) types.EntityMap {
	t.Helper()
	entities, conn := types.EntityMap{}, connect(t, dsn)
	for name := range tables {
		if err := readEntities(entities, conn, name, ""); err != nil {
			t.Fatal(err)
		}
	}
	return entities
}

// getter sends one query for each entity that cedar-go asks for, and remembers the entity until the request ends.
type getter struct {
	conn   *pgx.Conn
	loaded types.EntityMap
	err    error
}

func (g *getter) Get(uid types.EntityUID) (types.Entity, bool) {
	if _, done := g.loaded[uid]; !done && uid.Type != "Action" {
		id, err := strconv.Atoi(string(uid.ID))
		g.err = errors.Join(g.err, err, readEntities(g.loaded, g.conn, uid.Type, " WHERE id = $1", id))
	}
	return g.loaded.Get(uid)
}

// decide returns the decision, and the entities that were loaded for it.
func (g *getter) decide(policies *cedar.PolicySet, p *pair) (bool, types.EntityMap, error) {
	g.loaded, g.err = types.EntityMap{}, nil
	decision, _ := cedar.Authorize(policies, g, p.request)
	return bool(decision), g.loaded, g.err
}

func cedarPolicies(t testing.TB) *cedar.PolicySet {
	t.Helper()
	return must(cedar.NewPolicySetFromBytes("policies.cedar", []byte(driveFile(t, "policies.cedar"))))(t)
}

func openGetter(t testing.TB, dsn string, _ *workload) checker {
	t.Helper()
	g, policies := &getter{conn: connect(t, dsn)}, cedarPolicies(t)
	return checker{allows: func(p *pair) (bool, error) {
		allowed, _, err := g.decide(policies, p)
		return allowed, err
	}}
}

func openInMemory(entities types.EntityMap) func(testing.TB, string, *workload) checker {
	return func(t testing.TB, _ string, _ *workload) checker {
		policies := cedarPolicies(t)
		return checker{allows: func(p *pair) (bool, error) {
			decision, _ := cedar.Authorize(policies, entities, p.request)
			return bool(decision), nil
		}}
	}
}
