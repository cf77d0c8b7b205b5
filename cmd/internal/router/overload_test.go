package router_test

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/entity/admission"
)

// inEachMode runs a test with cached and with fresh requests, of one round and of three.
func inEachMode(t *testing.T, users func() *service, test func(t *testing.T, s *simulation, rounds float64)) {
	for action, rounds := range map[string]float64{"oneRound": 1, "threeRounds": 3} {
		for _, fresh := range []bool{false, true} {
			t.Run(fmt.Sprintf("%s, fresh %t", action, fresh), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					s := simulate(t, users(), nil)
					s.action, s.fresh = action, fresh
					test(t, s, rounds)
				})
			})
		}
	}
}

// burst sends cold requests all at once. The function that it returns waits for them, and counts those that failed.
func (s *simulation) burst(requests int) (wait func() int64) {
	var running sync.WaitGroup
	var failed atomic.Int64
	for range requests {
		request := s.cold()
		running.Go(func() {
			if s.ask(request) != nil {
				failed.Add(1)
			}
		})
		synctest.Wait()
	}
	return func() int64 {
		running.Wait()
		return failed.Load()
	}
}

func TestAnOverloadedSourceDoesUsefulWork(t *testing.T) {
	const span = 10 * time.Second
	for workers, each := range map[int]time.Duration{1: 20 * ms, 4: 50 * ms, 8: 100 * ms} {
		t.Run(fmt.Sprint(workers, " workers"), func(t *testing.T) {
			inEachMode(t, func() *service { return newService(workers, perEntity(each)) }, func(t *testing.T, s *simulation, rounds float64) {
				capacity := float64(workers) / each.Seconds() / rounds
				got := s.offer(5*capacity, span)
				if float64(got.lateAnswered) < 0.8*capacity*span.Seconds()/2 || float64(got.answered) < 0.8*capacity*span.Seconds() {
					t.Errorf("the source can answer %.0f a second: %+v", capacity, got)
				}
				// A refusal that takes no time on this clock has waited for no call, so it was not made in a later round.
				if got.slowestRefusal > 0 || got.failed > (got.answered+got.refused)/20 {
					t.Errorf("work was wasted: %+v", got)
				}
				if counted := s.control.Status()[1]; counted.Source != "users" || counted.Refusals != uint64(got.refused) {
					t.Errorf("%d were refused, and the status is %+v", got.refused, counted)
				}
				s.offer(capacity/2, 3*time.Second).wantAllAnswered(t)
				if s.control.Status()[1].Overloaded {
					t.Error("it has not recovered")
				}
			})
		})
	}
}

func TestALastingOverloadHasAShortQueue(t *testing.T) {
	inEachMode(t, func() *service { return newService(1, perEntity(20*ms)) }, func(t *testing.T, s *simulation, rounds float64) {
		if got := s.offer(5*50/rounds, 14*time.Second); got.failed > 0 || got.slowestLate > defaultTimeout/3 {
			t.Errorf("got %+v", got)
		}
	})
}

func TestOverloadRefusesOnlyWhatNeedsTheSource(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simulate(t, newService(1, perEntity(20*ms)), nil)
		warm := s.cold()
		if err := s.ask(warm); err != nil {
			t.Fatal(err)
		}
		var flood sync.WaitGroup
		defer flood.Wait()
		flood.Go(func() { s.offer(250, 3*time.Second) })
		time.Sleep(2 * time.Second)
		err := s.ask(s.cold())
		if known, _ := errors.AsType[*engine.Error](err); known == nil || known.Code != engine.Overloaded || !strings.Contains(err.Error(), `source "users" is overloaded`) {
			t.Errorf("a cold request got %v", err)
		}
		if err := s.ask(warm); err != nil {
			t.Errorf("a warm request got %v", err)
		}
		if !admission.Behind(s.sources, "User") || admission.Behind(s.sources, "Doc") {
			t.Error("refreshes should be left out for users, and only for them")
		}
	})
}

func TestWhatFitsInTimeIsNotRefused(t *testing.T) {
	users := func() *service { return newService(2, perEntity(20*ms)) }
	t.Run("a burst", func(t *testing.T) {
		inEachMode(t, users, func(t *testing.T, s *simulation, rounds float64) {
			s.offer(20/rounds, time.Second).wantAllAnswered(t)
			if failed := s.burst(int(200 / rounds))(); failed > 0 {
				t.Errorf("%d failed", failed)
			}
			s.offer(500/rounds, 400*ms).wantAllAnswered(t)
		})
	})
	t.Run("a large batch among single requests", func(t *testing.T) {
		inEachMode(t, users, func(t *testing.T, s *simulation, rounds float64) {
			batch := make([]engine.Request, int(200/rounds))
			for i := range batch {
				batch[i] = s.cold()
			}
			result := make(chan error)
			go func() { result <- s.ask(batch...) }()
			s.offer(30/rounds, 4*time.Second).wantAllAnswered(t)
			if err := <-result; err != nil {
				t.Error(err)
			}
		})
	})
	t.Run("a source that is slow, but not busy", func(t *testing.T) {
		inEachMode(t, func() *service { return newService(1000, perCall(time.Second)) }, func(t *testing.T, s *simulation, _ float64) {
			s.offer(100, 4*time.Second).wantAllAnswered(t)
		})
	})
	t.Run("a source that becomes slow, but not busy", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			users := newService(1000, perCall(ms))
			s := simulate(t, users, nil)
			time.AfterFunc(time.Second, func() { users.cost.Store(new(perCall(2 * time.Second))) })
			s.offer(100, 5*time.Second).wantAllAnswered(t)
		})
	})
	t.Run("a source that pauses", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			start := time.Now()
			s := simulate(t, newService(4, func([]types.EntityUID) time.Duration {
				if since := time.Since(start); since > time.Second {
					return max(5*ms, 3*time.Second-since)
				}
				return 5 * ms
			}), nil)
			s.fresh = true
			s.offer(100, 5*time.Second).wantAllAnswered(t)
		})
	})
}

func TestAHungSourceDelaysOnlyItsOwnRequests(t *testing.T) {
	for _, action := range []string{"oneRound", "both"} {
		for _, fresh := range []bool{false, true} {
			synctest.Test(t, func(t *testing.T) {
				s := simulate(t, newService(4, perCall(time.Hour)), newService(4, perCall(ms)))
				s.action, s.fresh = action, fresh
				wait := s.burst(maxConcurrent + 10)
				time.Sleep(time.Second)
				if held := s.control.InProgress(); held != maxConcurrent {
					t.Errorf("%s, fresh %t: %d requests are in progress", action, fresh, held)
				}
				s.action = "doc"
				began := time.Now()
				if err := s.ask(s.cold()); err != nil || time.Since(began) != ms {
					t.Errorf("%s, fresh %t: a request for the other source got %v after %s", action, fresh, err, time.Since(began))
				}
				if wait(); s.control.InProgress() != 0 {
					t.Error("places are still taken")
				}
			})
		}
	}
}

func TestAHungSourceIsLeftAloneUntilItAnswers(t *testing.T) {
	inEachMode(t, func() *service { return newService(1000, perCall(time.Hour)) }, func(t *testing.T, s *simulation, _ float64) {
		var flood sync.WaitGroup
		defer flood.Wait()
		flood.Go(func() {
			if got := s.offer(50, 20*time.Second); got.failed > 50*7 {
				t.Errorf("too many waited in vain: %+v", got)
			}
		})
		time.Sleep(15 * time.Second)
		s.users.cost.Store(new(perCall(ms))) // The calls that hang go on hanging.
		time.Sleep(2 * time.Second)
		s.offer(50, 3*time.Second).wantAllAnswered(t)
	})
}

func TestCallsThatHangDoNotCloseASourceThatAnswersOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var calls atomic.Int64
		s := simulate(t, newService(1000, func([]types.EntityUID) time.Duration { return 5*ms + time.Hour*time.Duration(calls.Add(1)%2) }), nil)
		s.fresh = true
		if got := s.offer(100, 10*time.Second); got.refused > 0 || got.answered == 0 {
			t.Errorf("got %+v", got)
		}
	})
}
