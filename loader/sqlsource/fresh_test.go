package sqlsource_test

import (
	"errors"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/adapt"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

const (
	flipSchema = `entity Flag { raised: Bool }; entity User; entity Document { raised: Bool, flag: Flag };
		action view appliesTo { principal: User, resource: Document };`
	flipTables = `CREATE TABLE flags (id int PRIMARY KEY, raised boolean); INSERT INTO flags VALUES (1, false);
		CREATE TABLE documents (id int PRIMARY KEY, raised boolean, flag int); INSERT INTO documents VALUES (1, true, 1)`
	flipMapping = `{Flag: {table: flags, id: id, attrs: {raised: raised}},
		Document: {table: documents, id: id, attrs: {raised: raised, flag: flag}}}`
)

// flip changes two rows in one transaction, so that they always differ.
func flip(db *testenv.Database) error {
	tx, err := db.DB.Begin()
	if err != nil {
		return err
	}
	_, err = tx.Exec("UPDATE documents SET raised = NOT raised; UPDATE flags SET raised = NOT raised")
	return errors.Join(err, tx.Commit())
}

func TestFreshNeverSeesHalfATransaction(t *testing.T) {
	onEach(t, func(t *testing.T, db *testenv.Database) {
		db.Exec(t, flipTables)
		bundle := parse(t, flipSchema, `permit (principal, action, resource) when { resource.raised == resource.flag.raised };`)
		e := newEngine(t, bundle, cached(t, open(t, configOf(t, db, flipMapping), bundle.Schema())))
		var flips atomic.Int64
		var stop atomic.Bool
		var writer sync.WaitGroup
		defer writer.Wait()
		defer stop.Store(true)
		writer.Go(func() {
			for ; !stop.Load(); flips.Add(1) {
				if err := flip(db); err != nil {
					t.Error(err)
					return
				}
			}
		})
		for asked := 0; !t.Failed() && (asked < 300 || flips.Load() < 100); asked++ {
			if got := must(e.Authorize(t.Context(), fresh(view("any", "1"))))(t); got.Allow || len(got.Errors) > 0 {
				t.Fatalf("the two rows were seen to agree: %+v", got)
			}
		}
	})
}

// A write falls between every two rounds, so this does not depend on luck.
func TestSnapshotHoldsAcrossRounds(t *testing.T) {
	onEach(t, func(t *testing.T, db *testenv.Database) {
		db.Exec(t, flipTables)
		s := parse(t, flipSchema, "").Schema()
		config := configOf(t, db, flipMapping)
		config.MaxConnections = 1
		store := open(t, config, s)
		snapshotter, _ := adapt.From(store).(facts.Snapshotter)
		snapshot, release := snapshotter.Snapshot()
		rounds, restarts := []types.EntityUID{uid("Document", "1"), uid("Flag", "1")}, 0
		var seen []types.Value
		for len(seen) < len(rounds) && restarts <= 1 {
			need := facts.Need{UID: rounds[len(seen)], Parts: facts.WholeEntity}
			found, err := snapshot.Fetch(t.Context(), &facts.Query{Schema: (*schema.Schema)(s), Needs: []facts.Need{need}})
			if errors.Is(err, facts.ErrRestart) {
				seen, restarts = nil, restarts+1
				continue
			}
			raised, _ := must(found, err)(t)[0].Attrs.Get("raised")
			seen = append(seen, raised)
			if err := flip(db); err != nil {
				t.Fatal(err)
			}
		}
		release()
		if len(seen) != 2 || seen[0] == seen[1] {
			t.Errorf("after %d restarts, the rounds saw %v", restarts, seen)
		}
		if found := must(store.Load(t.Context(), rounds))(t); len(found) != 2 {
			t.Errorf("after the snapshot, its connection loaded %v", found)
		}
	})
}
