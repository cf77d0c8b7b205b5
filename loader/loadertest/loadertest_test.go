package loadertest_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cedar-policy/cedar-go/types"
	"go.uber.org/goleak"

	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/loader/loadertest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type (
	uids     = []types.EntityUID
	entities = []types.Entity
)

var (
	alice = types.NewEntityUID("User", "alice")
	staff = types.NewEntityUID("Group", "staff")
	all   = types.NewEntityUID("Group", "all")
	want  = entities{
		{
			UID: alice, Parents: types.NewEntityUIDSet(staff),
			Attributes: types.NewRecord(types.RecordMap{"level": types.Long(3), "roles": types.NewSet(types.String("a"), types.String("b"))}),
			Tags:       types.NewRecord(types.RecordMap{"site": types.String("north")}),
		},
		{UID: types.NewEntityUID("User", "Bob")},
		{UID: types.NewEntityUID("User", "7")},
		{UID: staff, Parents: types.NewEntityUIDSet(all)},
		{UID: all},
	}
	good = memoryOf(want)
)

func memoryOf(list entities) loader.Memory {
	memory := loader.Memory{}
	for _, entity := range list {
		memory[entity.UID] = entity
	}
	return memory
}

// after spoils the good loader's answers.
func after(spoil func(asked uids, got entities) (entities, error)) loader.Func {
	return func(ctx context.Context, asked uids) (entities, error) {
		got, err := good.Load(ctx, asked)
		if err != nil {
			return nil, err
		}
		return spoil(asked, got)
	}
}

// matching finds entities by a looser rule than equality, and returns them under the uid that was asked for.
func matching(same func(asked, stored types.EntityUID) bool) loader.Func {
	return after(func(asked uids, _ entities) (got entities, _ error) {
		for _, uid := range asked {
			if at := slices.IndexFunc(want, func(e types.Entity) bool { return same(uid, e.UID) }); at >= 0 {
				got = append(got, want[at])
				got[len(got)-1].UID = uid
			}
		}
		return got, nil
	})
}

func editing(edit func(*types.Entity)) loader.Func {
	return after(func(_ uids, got entities) (entities, error) {
		for i := range got {
			edit(&got[i])
		}
		return got, nil
	})
}

func failingIf(fails func(uids, entities) bool) loader.Func {
	return after(func(asked uids, got entities) (entities, error) {
		if fails(asked, got) {
			return nil, errors.New("syntax error")
		}
		return got, nil
	})
}

type withParts struct {
	loader.Func
	cut func(loader.Need, *types.Entity)
}

func (w withParts) LoadParts(ctx context.Context, needs []loader.Need) (got entities, _ error) {
	for _, need := range needs {
		if entity, exists := good[need.UID]; exists {
			w.cut(need, &entity)
			got = append(got, entity)
		}
	}
	return got, ctx.Err()
}

func parts(cut func(loader.Need, *types.Entity)) withParts { return withParts{good.Load, cut} }

type withList struct {
	loader.Func
	page func(ids []types.String, after *types.String, limit int) []types.String
}

func (w withList) List(ctx context.Context, name types.EntityType, after *types.String, limit int) ([]types.String, error) {
	ids, err := good.List(ctx, name, nil, len(good))
	return w.page(ids, after, limit), err
}

func listing(skip func(id, after types.String) bool, most func(limit int) int) withList {
	return withList{good.Load, func(ids []types.String, after *types.String, limit int) []types.String {
		ids = slices.DeleteFunc(ids, func(id types.String) bool { return after != nil && skip(id, *after) })
		return ids[:min(len(ids), most(limit))]
	}}
}

func notPast(id, after types.String) bool { return id <= after }
func asGiven(limit int) int               { return limit }

func TestGoodLoadersPass(t *testing.T) {
	for name, l := range map[string]loader.SimpleEntityLoader{
		"memory":           good,
		"equal duplicates": after(func(_ uids, got entities) (entities, error) { return append(got, got...), nil }),
		"short pages":      listing(notPast, func(int) int { return 1 }),
		"only what is probed": parts(func(need loader.Need, entity *types.Entity) {
			if probes, probed := need.Probes["roles"]; probed {
				*entity = types.Entity{UID: entity.UID, Attributes: types.NewRecord(types.RecordMap{"roles": types.NewSet(probes...)})}
			}
		}),
	} {
		if err := loadertest.Check(t.Context(), l, want); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func reusingItsBuffer() loader.Func {
	var mutex sync.Mutex
	buffer := make(entities, len(want))
	return after(func(asked uids, got entities) (entities, error) {
		// Only in the calls of the check for it, which are not concurrent, so that the race detector has nothing to add.
		if len(asked) != len(got) || len(got) > len(buffer) {
			return got, nil
		}
		mutex.Lock()
		defer mutex.Unlock()
		return buffer[:copy(buffer, got)], nil
	})
}

func keepingItsAnswers() loader.Func {
	var kept sync.Map
	return after(func(asked uids, got entities) (entities, error) {
		earlier, _ := kept.LoadOrStore(fmt.Sprint(asked), got)
		got, _ = earlier.(entities)
		return got, nil
	})
}

func oneAtATime() loader.Func {
	var busy atomic.Int32
	return failingIf(func(asked uids, _ entities) bool {
		defer busy.Add(-1)
		if busy.Add(1) == 1 && len(asked) == 2 {
			time.Sleep(5 * time.Millisecond)
		}
		return busy.Load() > 1
	})
}

func TestBadLoadersAreCaught(t *testing.T) {
	for _, test := range []struct {
		name   string
		loader loader.SimpleEntityLoader
		says   string
	}{
		{"absence as an error", failingIf(func(a uids, g entities) bool { return len(g) < len(a) }), `missing entities: Load of Group::"no such entity" failed`},
		{"absence as a blank", after(func(a uids, g entities) (entities, error) { return append(g, make(entities, len(a)-len(g))...), nil }), "not asked for"},
		{"everything", after(func(uids, entities) (entities, error) { return slices.Clone(want), nil }), "not asked for"},
		{"any case", matching(func(a, s types.EntityUID) bool { return strings.EqualFold(a.String(), s.String()) }), `User::"ALICE" was returned, but does not exist`},
		{"numeric ids", matching(func(a, s types.EntityUID) bool {
			return a.Type == s.Type && strings.TrimLeft(string(a.ID), "0") == string(s.ID)
		}), `User::"007" was returned`},
		{"any type", matching(func(a, s types.EntityUID) bool { return a.ID == s.ID }), `Group::"alice" was returned`},
		{"spliced quotes", failingIf(func(a uids, _ entities) bool { return strings.Contains(fmt.Sprint(a), "'") }), "missing entities: Load of"},
		{"empty IN list", failingIf(func(a uids, _ entities) bool { return len(a) == 0 }), "empty batch: Load of 0 uids failed"},
		{"unique keys", failingIf(func(a uids, _ entities) bool { return types.NewEntityUIDSet(a...).Len() < len(a) }), "repeated uids:"},
		{"capped batch", loader.Func(func(ctx context.Context, a uids) (entities, error) { return good.Load(ctx, a[:min(len(a), 1000)]) }), `large batch: User::"alice" exists, but was left out`},
		{"no parents", editing(func(e *types.Entity) { e.Parents = types.NewEntityUIDSet() }), `the parents are [], want [Group::"staff"]`},
		{"no tags", editing(func(e *types.Entity) { e.Tags = types.Record{} }), "the tags are {}"},
		{"no attributes", editing(func(e *types.Entity) { e.Attributes = types.Record{} }), "the attributes are {}"},
		{"deaf to ctx", loader.Func(func(ctx context.Context, a uids) (entities, error) { return good.Load(context.WithoutCancel(ctx), a) }), "cancellation: Load returned no error"},
		{"swallowed error", loader.Func(func(ctx context.Context, a uids) (entities, error) {
			got, _ := good.Load(ctx, a)
			return got, nil
		}), "cancellation: Load returned no error"},
		{"panic", after(func(a uids, g entities) (entities, error) { _ = a[0]; return g, nil }), "empty batch: Load of 0 uids failed: the call did not return: the loader panicked"},
		{"changed input", after(func(a uids, g entities) (entities, error) { slices.Reverse(a); return g, nil }), "changed the slice of uids"},
		{"reused buffer", reusingItsBuffer(), "shared memory: an answer was overwritten"},
		{"kept answer", keepingItsAnswers(), `shared memory: User::"alice" exists, but was left out`},
		{"one at a time", oneAtATime(), "concurrent calls:"},
		{"parts without parents", parts(func(_ loader.Need, e *types.Entity) { e.Parents = types.NewEntityUIDSet() }), "LoadParts: User::\"alice\": the parents"},
		{"parts without AllTags", parts(func(n loader.Need, e *types.Entity) {
			if n.Tags == nil {
				e.Tags = types.Record{}
			}
		}), `tag "site" is absent`},
		{"an empty set left out", parts(func(n loader.Need, e *types.Entity) {
			if probes, probed := n.Probes["roles"]; probed && len(probes) == 0 {
				e.Attributes = types.Record{}
			}
		}), `attribute "roles" is absent`},
		{"inclusive cursor", listing(func(id, after types.String) bool { return id < after }, asGiven), "List: the first 1 ids of User after"},
		{"collated order", listing(func(id, after types.String) bool {
			return strings.ToLower(string(id)) <= strings.ToLower(string(after))
		}, asGiven), `after "Bob" are [], want ["alice"]`},
		{"no limit", listing(notPast, func(int) int { return 100 }), "List: the first 1 ids of User are"},
	} {
		t.Run(test.name, func(t *testing.T) {
			if err := loadertest.Check(t.Context(), test.loader, want); err == nil || !strings.Contains(err.Error(), test.says) {
				t.Errorf("got %v\nwant a violation with %q", err, test.says)
			}
		})
	}
}

func TestCheckReturnsWhenItsContextEnds(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	release := make(chan struct{})
	defer close(release)
	stuck := loader.Func(func(context.Context, uids) (entities, error) {
		cancel()
		<-release
		return nil, nil
	})
	if err := loadertest.Check(ctx, stuck, want); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v, want the context's error", err)
	}
}

func TestCheckRefusesToPassOnNoData(t *testing.T) {
	if err := loadertest.Check(t.Context(), loader.Memory{}, nil); err == nil {
		t.Error("an empty want passed")
	}
}

type directParentsOnly struct{ loader.EntityDataSource }

func (directParentsOnly) In(_ context.Context, uid, ancestor types.EntityUID) (bool, error) {
	return good[uid].Parents.Contains(ancestor), nil
}

type unknownAsMissing struct{ loader.EntityDataSource }

func (u unknownAsMissing) Attr(ctx context.Context, uid types.EntityUID, name types.String) (types.Value, error) {
	value, err := u.EntityDataSource.Attr(ctx, uid, name)
	if errors.Is(err, loader.ErrUnknownEntity) {
		err = loader.ErrMissing
	}
	return value, err
}

func TestCheckDataSource(t *testing.T) {
	data := loader.AsDataSource(good)
	if err := loadertest.CheckDataSource(t.Context(), data, want); err != nil {
		t.Error(err)
	}
	withoutAlice := maps.Clone(good)
	delete(withoutAlice, alice)
	for says, bad := range map[string]loader.EntityDataSource{
		`In(User::"alice", Group::"all") gave false, want true`: directParentsOnly{data},
		"gave ErrMissing, want ErrUnknownEntity":                unknownAsMissing{data},
		`Exists(User::"alice") gave false, want true`:           loader.AsDataSource(withoutAlice),
	} {
		if err := loadertest.CheckDataSource(t.Context(), bad, want); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("got %v\nwant a violation with %q", err, says)
		}
	}
}
