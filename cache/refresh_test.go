package cache

import (
	"context"
	"errors"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

// untilDue is an age at which every entry is due for a refresh, and none has expired, with the default TTL.
const untilDue = 50 * time.Second

// slow makes each call of the source take that long.
func (s *store) slow(took time.Duration) {
	s.after = func(_ context.Context, _ *facts.Query, found []*facts.Entity) ([]*facts.Entity, error) {
		time.Sleep(took)
		return found, nil
	}
}

func TestAnEntityInConstantUseIsRefreshedOnceInEachTTL(t *testing.T) {
	const ttl, step, steps = time.Second, 10 * time.Millisecond, 1000
	for _, took := range []time.Duration{0, ttl / 3} {
		synctest.Test(t, func(t *testing.T) {
			from := &store{}
			from.slow(took)
			from.setLevel("a", 0)
			r := newRig(t, from, Options{TTL: ttl})
			start := time.Now()
			r.fetch(t.Context(), level("a"), level("absent"), level("idle"))
			for range steps {
				from.setLevel("a", int(time.Since(start)+step))
				r.pass(step)
				asked := time.Now()
				value, _ := r.get(level("a")).Attrs.Get("level")
				read, _ := value.(types.Long)
				r.get(level("absent"))
				if age := time.Since(start) - time.Duration(read); age >= ttl || time.Since(asked) > 0 {
					t.Fatalf("after %v: a request waited for %v, and got data of age %v", asked.Sub(start), time.Since(asked), age)
				}
			}
			most := uint64(2 * steps * step / (ttl*9/10 - refreshLead(ttl, took) - clockResolution))
			if stats := r.Stats(); stats.Misses != 3 || stats.Refreshed > most {
				t.Errorf("got %+v, want at most %d refreshed", stats, most)
			}
			time.Sleep(ttl)
			calls := from.calls.Load()
			time.Sleep(10 * ttl)
			from.wantCalls(t, calls)
		})
	}
}

func TestARefreshAsksOnceForWhatTheEntriesHold(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		from := &store{}
		from.set(user("a"), types.RecordMap{"level": types.Long(1), "friends": types.NewSet(user("b"))})
		r := newRig(t, from, Options{})
		r.fetch(t.Context(), level("a"), level("absent"), level("idle"))
		r.get(probe("a", user("b")))
		calls := from.hold(t)
		r.pass(untilDue)
		for range 3 {
			r.fetch(t.Context(), level("a"), level("absent"))
		}
		call := receive(t, calls)
		if held := facts.Union(level("a").Parts, probe("a", user("b")).Parts); len(call.needs) != 2 ||
			!covers(call.needs[0].Parts, held) || !covers(held, call.needs[0].Parts) || call.needs[1].Parts != facts.Presence {
			t.Fatalf("it asks for %+v", call.needs)
		}
		r.pass(time.Second)
		wantLevel(t, r.get(level("a")), 1)
		if r.pass(9 * time.Second); r.peek("a") != nil {
			t.Error("a late refresh lengthens the TTL")
		}
		call.release <- nil
		if r.pass(time.Second); r.peek("a") == nil {
			t.Error("the refresh was not stored")
		}
		from.wantCalls(t, 3)
	})
}

func TestARefreshThatAnEventOvertakesIsNotStored(t *testing.T) {
	for kind, event := range eventsFor("a") {
		synctest.Test(t, func(t *testing.T) {
			from := &store{}
			r := newRig(t, from, Options{})
			r.get(level("a"))
			calls := from.hold(t)
			r.pass(untilDue)
			r.peek("a")
			call := receive(t, calls)
			r.invalidate(event)
			call.release <- nil
			if r.pass(time.Second); r.peek("a") != nil {
				t.Errorf("it outlives an event for %s", kind)
			}
		})
	}
}

func TestAFailedRefreshIsNotRepeated(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		from := &store{}
		from.setLevel("a", 1)
		r := newRig(t, from, Options{})
		r.get(level("a"))
		from.after = func(_ context.Context, query *facts.Query, found []*facts.Entity) ([]*facts.Entity, error) {
			if query.Reload {
				return nil, errors.New("down")
			}
			return found, nil
		}
		r.pass(untilDue)
		for i := range 30 {
			wantLevel(t, r.get(level("a")), 1)
			r.get(probe("a", user(strconv.Itoa(i)))) // Each merge makes a new entry.
			r.pass(100 * time.Millisecond)
		}
		if stats := r.Stats(); stats.RefreshErrors != 1 || stats.SourceErrors != 0 {
			t.Errorf("got %+v", stats)
		}
	})
}

func TestRefreshesYieldToRequestsAndOutliveAHungCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		from := &store{}
		r := newRig(t, from, Options{Concurrency: 1, LoadTimeout: time.Second})
		r.fetch(t.Context(), level("a"), level("b"))
		calls := from.hold(t)
		r.pass(untilDue)
		waiting := r.begin(t.Context(), level("other"))
		call := receive(t, calls)
		r.peek("a")
		r.pass(time.Second / 2)
		from.wantCalls(t, 2)
		call.release <- nil
		receive(t, waiting)

		hung := receive(t, calls)
		began := time.Now()
		r.peek("b")
		next := receive(t, calls)
		if hung.needs[0].UID != user("a") || next.needs[0].UID != user("b") || time.Since(began) < time.Second+failurePause {
			t.Errorf("asked for %v, and %v later for %v", hung.needs, time.Since(began), next.needs)
		}
		if _ = r.Close(); next.ctx.Err() == nil {
			t.Error("a refresh outlives the cache")
		}
	})
}

func TestFewRefreshesPassOneThatHangs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		from := &store{}
		r := newRig(t, from, Options{TTL: time.Second})
		for i := range 20 {
			r.get(level(strconv.Itoa(i)))
			r.pass(50 * time.Millisecond)
		}
		calls := from.hold(t)
		for range 200 {
			for i := range 20 {
				r.peek(strconv.Itoa(i))
			}
			r.pass(10 * time.Millisecond)
		}
		if len(calls) != 1+maxOverdue {
			t.Errorf("%d calls hang", len(calls))
		}
	})
}

func TestWhatARefreshCannotHelpIsLeftToExpire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		from, friends := &store{}, make([]types.Value, 2000)
		for i := range friends {
			friends[i] = user(strconv.Itoa(i))
		}
		from.expire("ends", time.Now().Add(53*time.Second))
		from.set(user("grows"), types.RecordMap{"friends": types.NewSet()})
		r, whole := newRig(t, from, Options{}), facts.Need{UID: user("grows"), Parts: attr("friends")}
		r.fetch(t.Context(), level("ends"), whole)
		from.set(user("grows"), types.RecordMap{"friends": types.NewSet(friends...)})
		for range 120 {
			r.pass(time.Second)
			r.peek("ends")
			r.peek("grows")
		}
		if refreshed := r.Stats().Refreshed; refreshed != 1 {
			t.Fatalf("%d were refreshed, want only the set, before it was known to be large", refreshed)
		}
		r.get(whole)
		r.pass(untilDue)
		r.peek("grows")
		if r.pass(time.Second); r.Stats().Refreshed != 2 {
			t.Error("a large set that a request asked for is not refreshed")
		}
	})
}

func TestOneGatewayRefreshesForAllThatShareItsRedis(t *testing.T) {
	from, options := &store{}, Options{Redis: testenv.StartRedis(t).URL}
	from.setLevel("a", 1)
	fleet := []*rig{newRig(t, from, options), newRig(t, from, options), newRig(t, from, options)}
	for _, r := range fleet {
		r.get(level("a"))
		r.flush()
	}
	from.setLevel("a", 2)
	for _, r := range fleet {
		r.age(untilDue)
		wantLevel(t, r.get(level("a")), 1)
		eventually(t, "the refresh", func() bool {
			r.refresher.mutex.Lock()
			defer r.refresher.mutex.Unlock()
			return len(r.refresher.queues) == 0
		})
		r.flush()
		r.age(11 * time.Second)
		wantLevel(t, r.peek("a"), 2)
	}
	from.wantCalls(t, 2)
}
