package cache

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/redis/go-redis/v9/logging"
	"go.uber.org/goleak"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/events/ledger"
	"github.com/shingle-authz/shingle/loader"
)

func TestMain(m *testing.M) {
	logging.Disable()
	goleak.VerifyTestMain(m)
}

const patience = time.Minute

const schemaText = `
entity Group in [Group];
entity User in [Group] { level?: Long, name?: String, boss?: User, friends?: Set<User> } tags Long;`

func parseSchema(t testing.TB, text string) *schema.Schema {
	t.Helper()
	s, err := schema.Parse("schema", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func user(id string) types.EntityUID  { return types.NewEntityUID("User", types.String(id)) }
func group(id string) types.EntityUID { return types.NewEntityUID("Group", types.String(id)) }

func attr(name types.String) *facts.Parts {
	return &facts.Parts{Fields: []facts.Field{{Name: name, Parts: facts.WholeValue}}}
}

func level(id string) facts.Need { return facts.Need{UID: user(id), Parts: attr("level")} }
func name(id string) facts.Need  { return facts.Need{UID: user(id), Parts: attr("name")} }

func probe(id string, friend types.EntityUID) facts.Need {
	return facts.Need{UID: user(id), Parts: &facts.Parts{Fields: []facts.Field{{Name: "friends", Parts: &facts.Parts{Members: []types.Value{friend}}}}}}
}

// store is a source that answers with just what is asked, and reads ahead along `boss`.
type store struct {
	mutex    sync.Mutex
	entities map[types.EntityUID]types.RecordMap
	expiries map[types.EntityUID]time.Time
	calls    atomic.Int64
	// after, if set, runs once the data has been read, and may replace the answer.
	after func(context.Context, *facts.Query, []*facts.Entity) ([]*facts.Entity, error)
}

func (s *store) set(uid types.EntityUID, attrs types.RecordMap) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.entities == nil {
		s.entities = map[types.EntityUID]types.RecordMap{}
	}
	s.entities[uid] = attrs
}

func (s *store) setLevel(id string, level int) {
	s.set(user(id), types.RecordMap{"level": types.Long(level), "name": types.String(id)})
}

func (s *store) Load(context.Context, []types.EntityUID) ([]types.Entity, error) {
	panic("only Fetch is expected")
}

func (s *store) Fetch(ctx context.Context, query *facts.Query) ([]*facts.Entity, error) {
	s.calls.Add(1)
	s.mutex.Lock()
	var found []*facts.Entity
	for _, need := range query.Needs {
		found = append(found, s.read(query.Schema, need.UID, need.Parts)...)
	}
	for _, entity := range found {
		if ends := s.expiries[entity.UID]; ends.After(time.Now()) {
			entity.Expires = ends
		}
	}
	s.mutex.Unlock()
	if s.after != nil {
		return s.after(ctx, query, found)
	}
	return found, nil
}

func (s *store) read(in *schema.Schema, uid types.EntityUID, want *facts.Parts) []*facts.Entity {
	attrs := s.entities[uid]
	if attrs == nil {
		return []*facts.Entity{facts.Absent(in, uid)}
	}
	found := []*facts.Entity{facts.Found(in, facts.Entity{UID: uid, Known: want, Attrs: facts.CutRecord(types.NewRecord(attrs), want.Field)})}
	if boss, has := attrs["boss"].(types.EntityUID); has && want.Field("boss") != nil {
		found = append(found, s.read(in, boss, want.Field("boss"))...)
	}
	return found
}

// heldCall is a call of the source that has read its data and waits to be let go.
type heldCall struct {
	ctx     context.Context
	needs   []facts.Need
	release chan error
}

// hold makes each call wait. It ignores its context, as a careless loader does.
func (s *store) hold(t testing.TB) <-chan heldCall {
	calls, over := make(chan heldCall, 1000), make(chan struct{})
	t.Cleanup(func() { close(over) })
	s.after = func(ctx context.Context, query *facts.Query, found []*facts.Entity) ([]*facts.Entity, error) {
		call := heldCall{ctx, query.Needs, make(chan error, 1)}
		calls <- call
		select {
		case err := <-call.release:
			return found, err
		case <-over:
			return nil, context.Canceled
		}
	}
	return calls
}

// rig is a Cache with what a test needs to ask it.
type rig struct {
	*Cache
	t      testing.TB
	schema *schema.Schema
	strict bool
}

func newRig(t testing.TB, from loader.SimpleEntityLoader, options Options) *rig {
	t.Helper()
	if options.Logger == nil {
		options.Logger = slog.New(slog.DiscardHandler)
	}
	if options.RedisTimeout == 0 {
		options.RedisTimeout = patience
	}
	if options.LoadTimeout == 0 {
		options.LoadTimeout = patience
	}
	c, err := New(from, options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = c.Close() })
	c.scheduler.queueTime = time.Hour
	return &rig{c, t, parseSchema(t, schemaText), true}
}

type outcome struct {
	found []*facts.Entity
	err   error
}

func (r *rig) fetch(ctx context.Context, needs ...facts.Need) outcome {
	found, err := r.Fetch(ctx, &facts.Query{Schema: r.schema, Needs: needs, Strict: r.strict})
	return outcome{found, err}
}

func (r *rig) begin(ctx context.Context, needs ...facts.Need) <-chan outcome {
	result := make(chan outcome, 1)
	go func() { result <- r.fetch(ctx, needs...) }()
	return result
}

func (r *rig) get(need facts.Need) *facts.Entity {
	r.t.Helper()
	got := r.fetch(r.t.Context(), need)
	if got.err != nil || !got.found[0].Answers(need.Parts) {
		r.t.Fatalf("asking for %v: got %+v", need.UID, got)
	}
	return got.found[0]
}

func (r *rig) peek(id string) *facts.Entity { return r.Peek(r.schema, user(id), r.strict) }

func (r *rig) invalidate(event ledger.Event) {
	r.t.Helper()
	if _, err := r.Ledger().Invalidate(r.t.Context(), event); err != nil {
		r.t.Fatal(err)
	}
}

// age lets time pass for the memory tier.
func (r *rig) age(by time.Duration) {
	r.memory.clock.start = r.memory.clock.start.Add(-by)
	_, _ = r.Current(r.t.Context(), "")
}

// awaitWaiters waits until the batches have that many waiters in all.
func (r *rig) awaitWaiters(count int) {
	r.t.Helper()
	eventually(r.t, "the requests to wait", func() bool {
		r.scheduler.mutex.Lock()
		defer r.scheduler.mutex.Unlock()
		waiterCount := 0
		for _, queue := range r.scheduler.queues {
			for f := range queue.running {
				waiterCount += f.waiterCount
			}
			if queue.next != nil {
				waiterCount += queue.next.waiterCount
			}
		}
		return waiterCount == count
	})
}

func (o outcome) wantLevel(t testing.TB, want int) {
	t.Helper()
	if o.err != nil {
		t.Fatal(o.err)
	}
	wantLevel(t, o.found[0], want)
}

func wantLevel(t testing.TB, entity *facts.Entity, want int) {
	t.Helper()
	if got, _ := entity.Attrs.Get("level"); got != types.Long(want) {
		t.Fatalf("the level of %v is %v, want %d", entity.UID, got, want)
	}
}

func (s *store) wantCalls(t testing.TB, want int64) {
	t.Helper()
	if got := s.calls.Load(); got != want {
		t.Fatalf("the source had %d calls, want %d", got, want)
	}
}

func receive[T any](t testing.TB, from <-chan T) T {
	t.Helper()
	select {
	case value := <-from:
		return value
	case <-time.After(patience):
		t.Fatal("nothing came")
		panic("unreachable")
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// eventsFor lists each way to invalidate a user.
func eventsFor(id string) map[string]ledger.Event {
	return map[string]ledger.Event{
		"uid":  {UIDs: []types.EntityUID{user(id)}},
		"type": {Types: []types.EntityType{"User"}},
		"all":  {All: true},
	}
}
