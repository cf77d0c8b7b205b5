package engine_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/cache"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/loader/sqlsource"
	"github.com/shingle-authz/shingle/policy"
)

const (
	lockSchema = `entity User; entity Folder { locked: Bool }; entity Doc { locked: Bool, folder: Folder };
		action view appliesTo { principal: User, resource: Doc };`
	lockEntities = `[{"uid": {"type": "Folder", "id": "1"}, "attrs": {"locked": %t}, "parents": []},
		{"uid": {"type": "Doc", "id": "1"}, "attrs": {"locked": %t, "folder": {"type": "Folder", "id": "1"}}, "parents": []}]`
)

func lockBundle(condition string) *policy.Bundle {
	return must(policy.Parse([]byte(lockSchema), []byte(permitWhen(condition)), nil))
}

func viewDocOne() engine.Request {
	return engine.Request{Principal: uid("User:ann"), Action: uid("Action:view"), Resource: uid("Doc:1")}
}

// lockTables holds an open Doc in a locked Folder.
func lockTables(t *testing.T, db *testenv.Database) loader.Store {
	db.Exec(t, `CREATE TABLE folders (id int PRIMARY KEY, locked boolean NOT NULL); INSERT INTO folders VALUES (1, true);
		CREATE TABLE docs (id int PRIMARY KEY, locked boolean NOT NULL, folder int NOT NULL); INSERT INTO docs VALUES (1, false, 1)`)
	mapping := must(sqlsource.ParseMapping([]byte(`{Folder: {table: folders, id: id, attrs: {locked: locked}},
		Doc: {table: docs, id: id, attrs: {locked: locked, folder: folder}}}`)))
	store := must(sqlsource.Open(t.Context(), sqlsource.Config{Kind: db.Kind, DSN: db.DSN, Entities: mapping}, lockBundle("true").Schema()))
	t.Cleanup(func() { _ = store.Close() })
	return store
}

func cacheOver(t *testing.T, l loader.SimpleEntityLoader) *cache.Cache {
	c := must(cache.New(l, cache.Options{}))
	t.Cleanup(func() { _ = c.Close() })
	return c
}

// lockAll is what each wrapper below does to an answer.
func lockAll(entities []types.Entity, err error) ([]types.Entity, error) {
	for i, entity := range entities {
		attrs := types.RecordMap{"locked": types.True}
		if folder, has := entity.Attributes.Get("folder"); has {
			attrs["folder"] = folder
		}
		entities[i].Attributes = types.NewRecord(attrs)
	}
	return entities, err
}

type partStore struct{ loader.Memory }

func (p partStore) LoadParts(ctx context.Context, needs []loader.Need) ([]types.Entity, error) {
	var uids []types.EntityUID
	for _, need := range needs {
		uids = append(uids, need.UID)
	}
	return p.Load(ctx, uids)
}

type (
	lockingCache  struct{ *cache.Cache }
	lockingStore  struct{ loader.Store }
	lockingMemory struct{ loader.Memory }
	lockingLoad   struct{ partStore }
	lockingParts  struct{ partStore }
	listingNone   struct{ *cache.Cache }
)

func (l *lockingCache) Load(ctx context.Context, uids []types.EntityUID) ([]types.Entity, error) {
	return lockAll(l.Cache.Load(ctx, uids))
}

func (l lockingStore) Load(ctx context.Context, uids []types.EntityUID) ([]types.Entity, error) {
	return lockAll(l.Store.Load(ctx, uids))
}

func (l lockingMemory) Load(ctx context.Context, uids []types.EntityUID) ([]types.Entity, error) {
	return lockAll(l.Memory.Load(ctx, uids))
}

func (l lockingLoad) Load(ctx context.Context, uids []types.EntityUID) ([]types.Entity, error) {
	return lockAll(l.partStore.Load(ctx, uids))
}

func (l lockingParts) LoadParts(ctx context.Context, needs []loader.Need) ([]types.Entity, error) {
	return lockAll(l.partStore.LoadParts(ctx, needs))
}

func (listingNone) List(context.Context, types.EntityType, *types.String, int) ([]types.String, error) {
	return nil, nil
}

func TestNoMethodOfAWrapperIsBypassed(t *testing.T) {
	b := lockBundle("!resource.locked")
	tables := lockTables(t, new(testenv.Databases).New(t, "sqlite"))
	memory := must(loader.ParseEntities("locks", fmt.Appendf(nil, lockEntities, true, false), b.Schema()))
	query := engine.Query{Request: viewDocOne(), UnknownResource: true}
	for name, wrapper := range map[string]loader.SimpleEntityLoader{
		"cache": &lockingCache{cacheOver(t, tables)}, "SQL": lockingStore{tables}, "memory": lockingMemory{memory},
		"Load": lockingLoad{partStore{memory}}, "LoadParts": lockingParts{partStore{memory}},
		"embedded twice": struct{ *lockingCache }{&lockingCache{cacheOver(t, tables)}},
	} {
		for how, l := range map[string]loader.SimpleEntityLoader{
			"alone": wrapper, "in a cache": cacheOver(t, wrapper), "in a cache's Load": loader.Func(cacheOver(t, wrapper).Load),
			"as a data source": must(loader.FromDataSource(loader.AsDataSource(wrapper), b.Schema())),
		} {
			t.Run(name+"/"+how, func(t *testing.T) {
				e := must(engine.New(b, l, engine.Options{}))
				if must(e.Authorize(t.Context(), viewDocOne())).Allow {
					t.Error("allowed")
				}
				_, err := e.Filter(t.Context(), query, engine.FilterOptions{})
				wantError(t, err, engine.Unanswerable, "list it instead")
				if list, err := e.List(t.Context(), query, engine.Page{}); len(list.UIDs) > 0 || err != nil && (how == "alone" || how == "in a cache") {
					t.Errorf("listed %v, %v", list.UIDs, err)
				}
			})
		}
	}
	if list := must(must(engine.New(b, listingNone{cacheOver(t, tables)}, engine.Options{})).List(t.Context(), query, engine.Page{})); len(list.UIDs) > 0 {
		t.Errorf("went around List, and found %v", list.UIDs)
	}
	unchanged := must(engine.New(b, struct{ *cache.Cache }{cacheOver(t, tables)}, engine.Options{}))
	if filter, err := unchanged.Filter(t.Context(), query, engine.FilterOptions{}); err != nil || filter.Kind != engine.SomeRows {
		t.Errorf("a type that replaces nothing gets %+v, %v", filter, err)
	}
}

func TestAFreshRequestSeesOneStateThroughAWrapper(t *testing.T) {
	b := lockBundle("resource.locked == resource.folder.locked")
	// The two rows always differ. They are swapped after each load, so a request that reads two states sees them agree.
	try := func(t *testing.T, store loader.Store, swap func()) {
		swapping := loader.Func(func(ctx context.Context, uids []types.EntityUID) ([]types.Entity, error) {
			defer swap()
			entities, err := store.Load(ctx, uids)
			if err != nil {
				return nil, errors.New(err.Error())
			}
			return entities, nil
		})
		request := viewDocOne()
		request.Consistency.Fresh = true
		for _, l := range []loader.SimpleEntityLoader{swapping, cacheOver(t, swapping), loader.Func(cacheOver(t, swapping).Load)} {
			if result, err := must(engine.New(b, l, engine.Options{})).Authorize(t.Context(), request); err != nil || result.Allow || len(result.Errors) > 0 {
				t.Errorf("%T: got %+v, %v", l, result, err)
			}
		}
	}
	t.Run("file", func(t *testing.T) {
		path, locked := filepath.Join(t.TempDir(), "entities.json"), false
		swap := func() {
			if locked = !locked; os.WriteFile(path, fmt.Appendf(nil, lockEntities, locked, !locked), 0o600) != nil {
				t.Error("the file was not written")
			}
		}
		swap()
		try(t, must(loader.OpenFile(path, b.Schema())), swap)
	})
	t.Run("postgres", func(t *testing.T) {
		db := testenv.StartDatabaseServer(t, "postgres").NewDatabase(t)
		try(t, lockTables(t, db), func() { db.Exec(t, "UPDATE docs SET locked = NOT locked; UPDATE folders SET locked = NOT locked") })
	})
}

// fullDataSource has the optional methods too, so that a type that embeds it inherits them.
type fullDataSource interface {
	loader.EntityDataSource
	loader.ParentSource
}

type (
	addsHome   struct{ fullDataSource }
	hidesAnn   struct{ fullDataSource }
	inEveryone struct{ fullDataSource }
)

func (a addsHome) Attr(ctx context.Context, uid types.EntityUID, name types.String) (types.Value, error) {
	if name == "home" {
		return types.NewRecord(types.RecordMap{"city": types.String("Rome"), "zip": types.Long(2)}), nil
	}
	return a.fullDataSource.Attr(ctx, uid, name)
}

func (hidesAnn) Exists(_ context.Context, uid types.EntityUID) (bool, error) {
	return uid.ID != "ann", nil
}

func (inEveryone) In(context.Context, types.EntityUID, types.EntityUID) (bool, error) {
	return true, nil
}

func TestNoMethodOfADataSourceIsBypassed(t *testing.T) {
	_, o := newOffice("", engine.Options{})
	base, _ := loader.AsDataSource(o.store).(fullDataSource)
	for condition, data := range map[string]loader.EntityDataSource{
		"resource.owner has home": addsHome{base}, "!(principal has home)": hidesAnn{base}, `resource.owner in Group::"club"`: inEveryone{base},
	} {
		b := officeBundle(permitWhen(condition))
		if result := must(must(engine.New(b, must(loader.FromDataSource(data, b.Schema())), engine.Options{})).Authorize(t.Context(), annViewsDoc())); !result.Allow {
			t.Errorf("%T: got %+v", data, result)
		}
	}
	groups := must(loader.FromDataSource(inEveryone{base}, officeBundle("").Schema()))
	if found, err := groups.Load(t.Context(), []types.EntityUID{uid("Group:team")}); err == nil {
		t.Errorf("the inherited parents stand in for In: %v", found)
	}
}
