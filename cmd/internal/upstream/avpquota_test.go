//go:build !shingle_noaws

package upstream

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	vptypes "github.com/aws/aws-sdk-go-v2/service/verifiedpermissions/types"
	"golang.org/x/time/rate"

	"github.com/shingle-authz/shingle/engine"
)

func refuseAs(w http.ResponseWriter, exception string) bool {
	w.WriteHeader(http.StatusBadRequest)
	_, _ = io.WriteString(w, `{"__type":"`+exception+`","message":"refused"}`)
	return true
}

// enforceQuotas throttles as the service does by default. Other callers have used up the half second after the first call.
func (p *tap) enforceQuotas() {
	quotas := sync.OnceValue(func() map[string]*rate.Limiter {
		quotas := map[string]*rate.Limiter{}
		for operation, perSecond := range map[string]int{"IsAuthorized": 200, "BatchIsAuthorized": 30} {
			quotas[operation] = rate.NewLimiter(rate.Limit(perSecond), perSecond)
			quotas[operation].ReserveN(time.Now(), perSecond)
			quotas[operation].ReserveN(time.Now(), perSecond/2)
		}
		return quotas
	})
	p.set(func(w http.ResponseWriter, operation string) bool {
		return !quotas()[operation].Allow() && refuseAs(w, "ThrottlingException")
	})
}

func TestTwoSearchesAndADecisionAtOnceGetPastTheQuotas(t *testing.T) {
	s := startService(t, teamReads)
	e := engineOver(t, s.Upstream, s.first, inManyGroups())
	s.tap.enforceQuotas()
	var callers sync.WaitGroup
	for range 2 {
		callers.Go(func() {
			list, err := e.List(t.Context(), engine.Query{Request: reads("ann", ""), UnknownResource: true}, engine.Page{Limit: 1000})
			if err != nil || len(list.UIDs) != 300 {
				t.Errorf("got %d documents and %v", len(list.UIDs), err)
			}
		})
	}
	defer callers.Wait()
	wantDecision(t, e, reads("ann", "7"), true)
}

// burst makes the calls at once against a service that allows so many in each second, on a fake clock.
func burst(t *testing.T, q *quota, allowed, calls int) (failures []error, throttled int64, took time.Duration) {
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
	defer cancel()
	service, began := rate.NewLimiter(rate.Limit(allowed), allowed), time.Now()
	var refusals atomic.Int64
	var callers sync.WaitGroup
	errs := make([]error, calls)
	for i := range errs {
		callers.Go(func() {
			_, errs[i] = callWithinQuota(ctx, q, func() (*struct{}, error) {
				if service.Allow() {
					return nil, nil
				}
				refusals.Add(1)
				return nil, &vptypes.ThrottlingException{}
			})
		})
	}
	callers.Wait()
	for _, err := range errs {
		if err != nil {
			failures = append(failures, err)
		}
	}
	return failures, refusals.Load(), time.Since(began)
}

func TestCallsArePacedOnlyWhileTheServiceThrottles(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := newQuota("BatchIsAuthorized", "batch_rate", 30)
		if failures, throttled, _ := burst(t, q, 30, 150); failures != nil || throttled > 130 {
			t.Errorf("of 150 calls, %d were throttled and these failed: %v", throttled, failures)
		}
		time.Sleep(pacedFor + time.Second)
		if failures, _, took := burst(t, q, 1000, 1000); failures != nil || took != 0 {
			t.Errorf("under a raised quota, calls waited for %s and %d failed", took, len(failures))
		}
	})
}

func TestACallThatGetsNoTurnNamesTheQuota(t *testing.T) {
	for _, c := range []struct{ allowed, calls, mostFailures int }{{30, 300, 130}, {0, 1, 1}} {
		synctest.Test(t, func(t *testing.T) {
			failures, _, _ := burst(t, newQuota("BatchIsAuthorized", "batch_rate", 30), c.allowed, c.calls)
			if len(failures) == 0 || len(failures) > c.mostFailures {
				t.Errorf("%+v: %d calls failed", c, len(failures))
			}
			for _, err := range failures {
				if errors.Is(err, context.DeadlineExceeded) || !strings.Contains(err.Error(), "`batch_rate` (now 30 a second)") {
					t.Fatalf("%+v: got %v", c, err)
				}
			}
		})
	}
}

func TestAnIDThatTheServiceRefusesFailsOnlyItsOwnQuestion(t *testing.T) {
	s := startService(t, `permit(principal, action, resource);`)
	ids := []string{"plan", "", strings.Repeat("é", 612), strings.Repeat("x", 613)}
	causes := []string{"", "has 0 characters", "", "has 613 characters"}
	for role, request := range map[string]func(id string) engine.Request{
		"principal's id": func(id string) engine.Request { return reads(id, "plan") },
		"resource's id":  func(id string) engine.Request { return reads("ann", id) },
	} {
		var requests []engine.Request
		for _, id := range ids {
			requests = append(requests, request(id))
		}
		for i, outcome := range must(engineOver(t, s.Upstream, s.first, staffData()).AuthorizeBatch(t.Context(), requests))(t) {
			failure, failed := errors.AsType[*engine.Error](outcome.Err)
			named := failed && failure.Code == engine.Unanswerable && strings.Contains(failure.Error(), role) && strings.Contains(failure.Error(), causes[i])
			if outcome.Allow != (causes[i] == "") || !outcome.Allow && !named {
				t.Errorf("%s %d: got allow=%t and %v", role, i, outcome.Allow, outcome.Err)
			}
		}
		if calls := s.tap.take(); len(calls) != 1 {
			t.Errorf("%s: got %d calls", role, len(calls))
		}
	}
}

func TestABatchThatTheServiceFindsInvalidIsAskedOneByOne(t *testing.T) {
	s := startService(t, teamReads)
	data := inManyGroups()
	var singles atomic.Int64
	s.tap.set(func(w http.ResponseWriter, operation string) bool {
		return (operation == "BatchIsAuthorized" || singles.Add(1) == 1) && refuseAs(w, "ValidationException")
	})
	var requests []engine.Request
	for i := range 5 {
		requests = append(requests, reads("ann", strconv.Itoa(i)))
	}
	allowed := 0
	for _, outcome := range must(engineOver(t, s.Upstream, s.first, data).AuthorizeBatch(t.Context(), requests))(t) {
		if outcome.Allow {
			allowed++
		} else if outcome.Err == nil || !strings.Contains(outcome.Err.Error(), "ValidationException") {
			t.Errorf("got %+v", outcome)
		}
	}
	if allowed != 4 {
		t.Errorf("%d of 5 were allowed, want all but the invalid one", allowed)
	}
}
