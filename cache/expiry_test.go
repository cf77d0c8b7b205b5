package cache

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/cache/internal/rediscodec"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/events/ledger"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/policy"
)

// expire makes the answers about one user expire at the moment, whenever they are read before it.
func (s *store) expire(id string, at time.Time) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.expiries == nil {
		s.expiries = map[types.EntityUID]time.Time{}
	}
	s.expiries[user(id)] = at
}

// pass lets time pass in a synctest bubble, and starts a request.
func (r *rig) pass(span time.Duration) {
	time.Sleep(span)
	_, _ = r.Current(r.t.Context(), "")
}

func TestMemoryKeepsNothingPastItsExpiry(t *testing.T) {
	for what, need := range map[string]facts.Need{
		"attribute": level("a"), "absence": level("nobody"), "probe": probe("a", user("b")),
	} {
		t.Run(what, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				from, id := &store{}, string(need.UID.ID)
				from.setLevel("a", 1)
				from.expire(id, time.Now().Add(time.Second))
				r := newRig(t, from, Options{TTL: time.Hour})
				r.get(need)
				if r.pass(990 * time.Millisecond); r.peek(id) == nil {
					t.Fatal("it is not kept until its expiry")
				}
				if r.pass(10 * time.Millisecond); r.peek(id) != nil {
					t.Fatal("it is served at its expiry")
				}
				r.get(need)
				from.wantCalls(t, 2)
			})
		})
	}
}

func TestAMergedEntryExpiresWithItsEarliestPart(t *testing.T) {
	for _, lives := range [][2]time.Duration{{time.Second, time.Minute}, {time.Minute, time.Second}, {time.Second, -1}, {-1, time.Second}} {
		synctest.Test(t, func(t *testing.T) {
			from, start := &store{}, time.Now()
			from.setLevel("a", 1)
			r := newRig(t, from, Options{TTL: time.Hour})
			for i, need := range []facts.Need{level("a"), name("a")} {
				from.expire("a", start.Add(lives[i]))
				r.get(need)
			}
			if merged := r.peek("a"); merged == nil || merged.Attrs.Len() != 2 {
				t.Fatalf("%v: the entry is %+v", lives, merged)
			}
			if r.pass(time.Second); r.peek("a") != nil {
				t.Fatalf("%v: it outlives a part", lives)
			}
		})
	}
}

func TestALoadServesOnlyTheRequestsThatBeganBeforeItsExpiry(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		from := &store{}
		calls := from.hold(t)
		from.setLevel("a", 1)
		from.expire("a", time.Now().Add(time.Second))
		r := newRig(t, from, Options{})
		first := r.begin(t.Context(), level("a"))
		slow := receive(t, calls)
		early := r.begin(t.Context(), level("a"))
		r.pass(time.Second)
		from.setLevel("a", 2)
		from.expire("a", time.Now().Add(time.Nanosecond)) // The second answer, too, has expired when it arrives.
		late := []<-chan outcome{r.begin(t.Context(), level("a")), r.begin(t.Context(), level("a"))}
		synctest.Wait()
		slow.release <- nil
		receive(t, first).wantLevel(t, 1)
		receive(t, early).wantLevel(t, 1)
		again := receive(t, calls)
		r.pass(time.Second)
		again.release <- nil
		for _, result := range late {
			receive(t, result).wantLevel(t, 2)
		}
		from.wantCalls(t, 2)
	})
}

func TestAnExpiryPassesThroughWrappersAndCaches(t *testing.T) {
	over := func(t *testing.T, l loader.SimpleEntityLoader) *Cache {
		c, err := New(l, Options{TTL: time.Hour})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = c.Close() })
		return c
	}
	in := parseSchema(t, schemaText)
	for name, wrap := range map[string]func(*testing.T, loader.Func) loader.SimpleEntityLoader{
		"function":            func(_ *testing.T, l loader.Func) loader.SimpleEntityLoader { return l },
		"cache":               func(t *testing.T, l loader.Func) loader.SimpleEntityLoader { return over(t, l) },
		"function of a cache": func(t *testing.T, l loader.Func) loader.SimpleEntityLoader { return loader.Func(over(t, l).Load) },
		"built from another entity": func(_ *testing.T, l loader.Func) loader.SimpleEntityLoader {
			return loader.Func(func(ctx context.Context, uids []types.EntityUID) ([]types.Entity, error) {
				_, err := l(ctx, []types.EntityUID{user("absent")})
				return []types.Entity{{UID: uids[0]}}, err
			})
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				from := &store{}
				from.setLevel("a", 1)
				from.expire("a", time.Now().Add(time.Second))
				from.expire("absent", time.Now().Add(time.Second))
				plain := func(ctx context.Context, uids []types.EntityUID) ([]types.Entity, error) {
					return facts.LoadWhole(ctx, from, in, uids)
				}
				viaLoad, viaFetch := over(t, wrap(t, plain)), &rig{over(t, wrap(t, plain)), t, in, true}
				for _, wantCalls := range []int64{2, 2, 4} {
					viaFetch.get(level("a"))
					if _, err := viaLoad.Load(t.Context(), []types.EntityUID{user("a")}); err != nil {
						t.Fatal(err)
					}
					from.wantCalls(t, wantCalls)
					time.Sleep(time.Second / 2)
				}
			})
		})
	}
}

func TestAnExpiryPassesThroughAnEngineInsideALoader(t *testing.T) {
	bundle, err := policy.Parse([]byte(schemaText+"action view appliesTo { principal: User, resource: User };"),
		[]byte("permit (principal, action, resource) when { principal has level };"), nil)
	if err != nil {
		t.Fatal(err)
	}
	from, ends := &store{}, time.Now().Add(time.Hour)
	from.expire("b", ends)
	inner, err := engine.New(bundle, from, engine.Options{})
	if err != nil {
		t.Fatal(err)
	}
	c, err := New(loader.Func(func(ctx context.Context, _ []types.EntityUID) ([]types.Entity, error) {
		var request engine.Request
		request.Principal, request.Action, request.Resource = user("b"), types.NewEntityUID("Action", "view"), user("b")
		_, err := inner.Authorize(ctx, request)
		return nil, err
	}), Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	if got := (&rig{c, t, parseSchema(t, schemaText), true}).get(level("a")).Expires; !got.Equal(ends) {
		t.Errorf("it expires at %v, want %v", got, ends)
	}
}

func TestRedisKeepsNothingPastItsExpiry(t *testing.T) {
	server, from, ends := testenv.StartRedis(t), &store{}, time.Now().Add(10*time.Minute)
	options := Options{Redis: server.URL, TTL: time.Hour}
	from.set(user("a"), types.RecordMap{"boss": user("b")})
	from.setLevel("b", 1)
	from.expire("b", ends)
	from.expire("absent", ends)
	from.expire("soon", time.Now().Add(writeAllowance))
	writer, reader := newRig(t, from, options), newRig(t, from, options)
	writer.fetch(t.Context(), bossLevel(), level("absent"), level("soon"))
	writer.flush()
	if server.Do(t, "EXISTS", writer.redis.key(writer.schema, user("soon"))).Val() != int64(0) {
		t.Error("an entity was written that may expire before the write arrives")
	}
	if reader.get(bossLevel()); reader.peek("b") != nil {
		t.Error("a copy is in a key that outlives it")
	}
	for _, id := range []string{"b", "absent"} {
		held := time.Until(reader.get(level(id)).Expires)
		keyLeft, _ := server.Do(t, "PTTL", reader.redis.key(reader.schema, user(id))).Int64()
		// A gateway that finds the key in its last moment holds the entity as long as this one does.
		if last := time.Duration(keyLeft)*time.Millisecond + held; held < 4*time.Minute || keyLeft <= 0 || last > 10*time.Minute {
			t.Errorf("%s: the key lives for %d ms, and a reader holds the entity for %v", id, keyLeft, held)
		}
	}
	from.wantCalls(t, 1)
	if reader.age(5 * time.Minute); reader.peek("b") != nil || reader.peek("a") == nil {
		t.Error("the expiry was lost on the way to memory")
	}
}

func TestNoWallClockLengthensAnExpiry(t *testing.T) {
	server := testenv.StartRedis(t)
	r := newRig(t, &store{}, Options{Redis: server.URL, TTL: time.Hour})
	for id, c := range map[string]struct{ margin, byWall, want time.Duration }{
		"the writer's clock is ahead": {time.Minute, time.Hour, time.Minute},
		"the write came late":         {time.Hour, time.Minute, time.Minute},
		"the write came too late":     {time.Hour, 0, 0},
	} {
		now := time.Now()
		expiry := &rediscodec.Expiry{Margin: c.margin, Wall: now.Add(c.byWall).UnixNano()}
		item, _ := rediscodec.Pack(facts.Whole(r.schema, types.Entity{UID: user(id)}), ledger.SharedStamp{Began: now.UnixNano()}, expiry)
		key := r.redis.key(r.schema, user(id))
		server.Do(t, "SET", key, rediscodec.Join(key, []rediscodec.Item{item}))
		if got := r.get(level(id)); got.Exists != (c.want > 0) || got.Exists && (got.Expires.IsZero() || time.Until(got.Expires) > c.want) {
			t.Errorf("%s: got %+v", id, got)
		}
	}
}
