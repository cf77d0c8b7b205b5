package cache

import (
	"context"
	"slices"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// usedUsers returns a cache in which users 0 to count-1 have just had a hit, and the calls that its source gets from then on.
func usedUsers(t *testing.T, from *store, count int) (*rig, <-chan *facts.Query) {
	t.Helper()
	r, queries := newRig(t, from, Options{TTL: time.Hour}), make(chan *facts.Query, 100)
	for i := range count {
		from.setLevel(strconv.Itoa(i), 1)
		r.get(level(strconv.Itoa(i)))
		r.peek(strconv.Itoa(i))
	}
	from.after = func(_ context.Context, query *facts.Query, found []*facts.Entity) ([]*facts.Entity, error) {
		queries <- query
		return found, nil
	}
	return r, queries
}

func (r *rig) change(from *store, count int, pause time.Duration) {
	for i := range count {
		from.setLevel(strconv.Itoa(i), 2)
		r.invalidate(eventsFor(strconv.Itoa(i))["uid"])
		r.pass(pause)
	}
}

func TestFrequentInvalidationsOfEntitiesInUseShareOneCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		from := &store{}
		r, queries := usedUsers(t, from, 30)
		r.change(from, 30, 0)

		asked := time.Now()
		if wantLevel(t, r.get(level("29")), 2); time.Since(asked) > 0 || !receive(t, queries).Reload {
			t.Error("a request waits for the refresh, or has the source read ahead")
		}
		if r.fetch(t.Context(), level("0"), level("new")); receive(t, queries).Reload {
			t.Error("the source may not read ahead for an entity that was never cached")
		}

		r.pass(time.Second)
		refresh := receive(t, queries)
		again := slices.ContainsFunc(refresh.Needs, func(need facts.Need) bool { return need.UID == user("29") })
		if len(refresh.Needs) != 30-frequentCount-1 || again || !refresh.Reload || len(queries) > 0 {
			t.Fatalf("the refresh has %d needs, and %d more calls follow", len(refresh.Needs), len(queries))
		}
		wantLevel(t, r.peek("28"), 2)
	})
}

func TestOtherInvalidationsAreLeftToRequests(t *testing.T) {
	for name, c := range map[string]struct{ idle, pause time.Duration }{
		"seldom": {0, frequentSpan / frequentCount}, "idle": {11 * time.Second, 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			from := &store{}
			r, queries := usedUsers(t, from, 30)
			r.pass(c.idle)
			r.change(from, 30, c.pause)
			if r.pass(time.Second); len(queries) > 0 {
				t.Fatalf("%s: the source was asked", name)
			}
			if wantLevel(t, r.get(level("29")), 2); receive(t, queries).Reload {
				t.Errorf("%s: the source may not read ahead", name)
			}
		})
	}
}

func TestEventsAloneDoNotKeepAnEntityRefreshed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		from := &store{}
		r, queries := usedUsers(t, from, 30)
		for range 30 {
			r.change(from, 30, 0)
			r.pass(time.Second)
		}
		if calls := len(queries); calls < 2 || calls > inUsePeriods+2 {
			t.Errorf("the source had %d calls", calls)
		}
	})
}
