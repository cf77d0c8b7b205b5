package ledger

import (
	"context"
	"errors"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cedar-policy/cedar-go/types"
)

func user(id string) types.EntityUID { return types.NewEntityUID("User", types.String(id)) }

func eventFor(id string) Event { return Event{UIDs: []types.EntityUID{user(id)}} }

func at(seq uint64) Position { return Position{seq, time.Unix(int64(seq), 0)} }

// following returns a ledger that has applied a stream up to seq, and is current.
func following(t *testing.T, seq uint64, publish Publisher) (*Ledger, *Feed) {
	t.Helper()
	l := New(nil)
	feed, err := l.Follow(5*time.Second, publish)
	if err != nil {
		t.Fatal(err)
	}
	feed.Reset("stream", at(seq))
	feed.Confirm(time.Now())
	return l, feed
}

func isCurrent(t *testing.T, l *Ledger, token string) bool {
	t.Helper()
	current, err := l.Current(t.Context(), token)
	if err != nil {
		t.Error(err)
	}
	return current
}

func TestAnEventOutdatesWhatItNames(t *testing.T) {
	group := types.NewEntityUID("Group", "a")
	for name, c := range map[string]struct {
		event Event
		fresh [3]bool // of users a and b, and the group
	}{
		"nothing": {Event{}, [3]bool{true, true, true}},
		"uid":     {eventFor("a"), [3]bool{false, true, true}},
		"type":    {Event{Types: []types.EntityType{"User"}}, [3]bool{false, false, true}},
		"all":     {Event{All: true}, [3]bool{}},
	} {
		l, feed := following(t, 1, nil)
		before := l.Stamp()
		feed.Apply(at(2), c.event)
		after := l.Stamp()
		for i, uid := range []types.EntityUID{user("a"), user("b"), group} {
			if l.Fresh(uid, before.Tick) != c.fresh[i] || l.Admits(uid, before.Shared) != c.fresh[i] {
				t.Errorf("%s: an earlier read of %v should be fresh=%v", name, uid, c.fresh[i])
			}
			if !l.Fresh(uid, after.Tick) || !l.Admits(uid, after.Shared) {
				t.Errorf("%s: a later read of %v is refused", name, uid)
			}
		}
	}
}

func TestEvictionComesAfterRefusalAndBeforeAnyStamp(t *testing.T) {
	for _, event := range []Event{eventFor("a"), {Types: []types.EntityType{"User"}}, {All: true}} {
		var l *Ledger
		called := false
		l = New(func(Event) {
			if called = true; l.Fresh(user("a"), l.Tick()) {
				t.Errorf("%+v: a read could be stored behind the eviction", event)
			}
		})
		if _, err := l.Invalidate(t.Context(), event); err != nil || !called {
			t.Errorf("%+v: evicted=%v, %v", event, called, err)
		}
	}
}

func TestForgottenEventsRaiseTheFloor(t *testing.T) {
	l, feed := following(t, 1, nil)
	l.entities.size = 2
	before := l.Stamp()
	for seq := uint64(2); seq < 10; seq++ {
		feed.Apply(at(seq), eventFor(strconv.FormatUint(seq, 10)))
	}
	if len(l.entities.young)+len(l.entities.old) > 4 || l.Fresh(user("2"), before.Tick) || l.Admits(user("2"), before.Shared) {
		t.Error("want the event forgotten, and reads from before it refused")
	}
	if now := l.Stamp(); !l.Fresh(user("2"), now.Tick) || !l.Admits(user("2"), now.Shared) {
		t.Error("a new read is refused")
	}
}

func TestTooManyTypesCountAsEverything(t *testing.T) {
	l := New(nil)
	var event Event
	for i := range maxTypes + 1 {
		event.Types = append(event.Types, types.EntityType("T"+strconv.Itoa(i)))
	}
	if _, _ = l.Invalidate(t.Context(), event); len(l.state.Load().types) != 0 || l.Fresh(user("a"), 0) {
		t.Error("want no types kept, and everything outdated")
	}
}

func TestReadsOfOtherGatewaysThatCannotBeJudgedAreRefused(t *testing.T) {
	writer, _ := following(t, 5, nil)
	shared := writer.Stamp().Shared
	for name, prepare := range map[string]func(*Feed){
		"":               func(f *Feed) { f.Reset("stream", at(4)); f.Apply(at(5), Event{}); f.Apply(at(6), eventFor("b")) },
		"writer ahead":   func(f *Feed) { f.Reset("stream", at(4)) },
		"started later":  func(f *Feed) { f.Reset("stream", at(6)) },
		"gap":            func(f *Feed) { f.Reset("stream", at(5)); f.Reset("stream", at(9)) },
		"recreated":      func(f *Feed) { f.Reset("another", at(5)) },
		"restored":       func(f *Feed) { f.Reset("stream", at(4)); f.Apply(Position{5, time.Unix(99, 0)}, Event{}) },
		"restored to it": func(f *Feed) { f.Reset("stream", at(5)); f.Apply(at(6), eventFor("a")); f.Reset("stream", at(5)) },
		"not begun":      func(*Feed) {},
	} {
		l := New(nil)
		feed, _ := l.Follow(time.Second, nil)
		if prepare(feed); l.Admits(user("a"), shared) != (name == "") {
			t.Errorf("%q: admitted=%v", name, name != "")
		}
	}
	if New(nil).Admits(user("a"), shared) || writer.Admits(user("a"), New(nil).Stamp().Shared) {
		t.Error("a gateway with a stream shares with one without")
	}
}

func TestARepeatIsIgnoredUnlessItIsAnotherMessage(t *testing.T) {
	l, feed := following(t, 1, nil)
	feed.Apply(at(2), eventFor("a"))
	tick := l.Tick()
	if feed.Apply(at(2), eventFor("a")); !l.Fresh(user("a"), tick) {
		t.Error("a repeat was applied")
	}
	feed.Apply(Position{2, time.Unix(99, 0)}, Event{})
	if status := l.Status(); l.Fresh(user("b"), tick) || !status.Degraded || status.Resets != 1 || status.Events != 1 {
		t.Errorf("after a sequence was given out twice: %+v", status)
	}
}

func TestOlderIsOutdatedByWhatOutdatesEither(t *testing.T) {
	l, feed := following(t, 1, nil)
	first := l.Stamp()
	feed.Apply(at(2), eventFor("a"))
	if second := l.Stamp(); Older(first, second) != first || Older(second, first) != first {
		t.Errorf("got %+v, want %+v", Older(second, first), first)
	}
}

func TestDegradedWithoutARecentConfirmation(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, feed := following(t, 1, nil)
		for _, step := range []struct {
			name    string
			do      func()
			current bool
		}{
			{"within the bound", func() { time.Sleep(4 * time.Second) }, true},
			{"past it", func() { time.Sleep(time.Second) }, false},
			{"a slow confirmation", func() { feed.Confirm(time.Now().Add(-5 * time.Second)) }, false},
			{"a quick one", func() { feed.Confirm(time.Now()) }, true},
			{"suspended", feed.Suspend, false},
			{"reset", func() { feed.Confirm(time.Now()); feed.Reset("stream", at(7)) }, false},
		} {
			if step.do(); isCurrent(t, l, "") != step.current || l.Status().Degraded == step.current {
				t.Errorf("%s: want current=%v", step.name, step.current)
			}
		}
		if _, err := l.Follow(time.Second, nil); err == nil {
			t.Error("a second stream was accepted")
		}
	})
}

func TestATokenNeedsAConfirmationFromAfterItArrived(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, feed := following(t, 100, nil)
		if isCurrent(t, l, "3") {
			t.Error("a low number passed unconfirmed, though the stream may have been recreated")
		}
		<-feed.ConfirmWanted()
		for token, want := range map[string]bool{"101": true, "102": false} {
			go func() {
				<-feed.ConfirmWanted()
				time.Sleep(time.Millisecond)
				feed.Apply(at(101), eventFor("a"))
				feed.Confirm(time.Now())
			}()
			if isCurrent(t, l, token) != want {
				t.Errorf("token %s: want %v", token, want)
			}
		}
		if _, err := l.Current(t.Context(), "-1"); err == nil {
			t.Error("a malformed token passed")
		}
	})
}

func TestALoneLedgerTrustsOnlyItsOwnTokens(t *testing.T) {
	l := New(nil)
	own, _ := l.Invalidate(t.Context(), eventFor("a"))
	foreign, _ := New(nil).Invalidate(t.Context(), eventFor("a"))
	if !isCurrent(t, l, own) || isCurrent(t, l, foreign) || isCurrent(t, l, "1") {
		t.Errorf("own %s, foreign %s", own, foreign)
	}
}

func TestASlowEventBarsOtherGatewaysReadsOnlyUntilItComes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, feed := following(t, 1, func(context.Context, Event) (uint64, error) { return 2, nil })
		before, sought := l.Stamp(), time.Now().Add(time.Millisecond)
		_, _ = l.Invalidate(t.Context(), eventFor("a"))
		if feed.Confirm(sought); l.Admits(user("a"), before.Shared) {
			t.Error("a confirmation from before the wait ended let an earlier read pass")
		}
		time.Sleep(time.Millisecond)
		feed.Apply(at(2), eventFor("a"))
		feed.Confirm(time.Now())
		if l.Admits(user("a"), before.Shared) || !l.Admits(user("b"), before.Shared) || !l.Admits(user("a"), l.Stamp().Shared) {
			t.Error("want only the earlier read of that entity refused")
		}
	})
}

func TestAnEventHoldsHereWhateverTheStreamDoes(t *testing.T) {
	for name, failure := range map[string]error{"refused": errors.New("down"), "lost": nil} {
		synctest.Test(t, func(t *testing.T) {
			l, feed := following(t, 1, func(context.Context, Event) (uint64, error) { return 2, failure })
			before := l.Stamp()
			if _, err := l.Invalidate(t.Context(), eventFor("a")); !errors.Is(err, failure) {
				t.Errorf("%s: got %v", name, err)
			}
			if l.Fresh(user("a"), before.Tick) || l.Admits(user("a"), before.Shared) {
				t.Errorf("%s: an earlier read passes", name)
			}
			time.Sleep(time.Millisecond)
			feed.Confirm(time.Now())
			feed.Reset("stream", at(1))
			feed.Apply(at(2), Event{})
			if l.Admits(user("a"), l.Stamp().Shared) {
				t.Errorf("%s: a read passes that a fast clock may have dated", name)
			}
			if time.Sleep(2 * clockSkew); !l.Admits(user("a"), l.Stamp().Shared) {
				t.Errorf("%s: a much later read is refused", name)
			}
		})
	}
}
