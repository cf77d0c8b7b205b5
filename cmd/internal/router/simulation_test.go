package router_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/cmd/internal/router"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/entity/admission"
	"github.com/shingle-authz/shingle/policy"
)

const (
	ms             = time.Millisecond
	defaultTimeout = 5 * time.Second
	maxConcurrent  = 1024
)

// service is a loader with a fixed number of workers, and a queue of any length. It is for a synctest bubble.
type service struct {
	workers chan struct{}
	cost    atomic.Pointer[cost]
}

// cost is how long a worker takes for a call.
type cost func(uids []types.EntityUID) time.Duration

func perCall(d time.Duration) cost { return func([]types.EntityUID) time.Duration { return d } }

func perEntity(d time.Duration) cost {
	return func(uids []types.EntityUID) time.Duration { return d * time.Duration(len(uids)) }
}

func newService(workers int, c cost) *service {
	s := &service{workers: make(chan struct{}, workers)}
	s.cost.Store(&c)
	return s
}

// Load gives every entity a boss of its own.
func (s *service) Load(ctx context.Context, uids []types.EntityUID) ([]types.Entity, error) {
	select {
	case s.workers <- struct{}{}:
		defer func() { <-s.workers }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	select {
	case <-time.After((*s.cost.Load())(uids)):
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	found := make([]types.Entity, len(uids))
	for i, uid := range uids {
		boss := types.NewEntityUID(uid.Type, uid.ID+"+")
		found[i] = types.Entity{UID: uid, Attributes: types.NewRecord(types.RecordMap{"ok": types.True, "boss": boss})}
	}
	return found, nil
}

// simulation is a gateway without its server, with one source for users and one for documents.
type simulation struct {
	t       *testing.T
	control *admission.Control
	users   *service
	sources *router.Router
	engine  *engine.Engine
	ids     atomic.Int64

	// These shape the requests of cold.
	action string
	fresh  bool
}

var simulatedPolicies = sync.OnceValues(func() (*policy.Bundle, error) {
	return policy.Parse([]byte(`
		entity User { ok: Bool, boss: User }; entity Doc { ok: Bool, boss: Doc };
		action oneRound, threeRounds, doc, both appliesTo { principal: User, resource: Doc };`), []byte(`
		permit (principal, action == Action::"oneRound", resource) when { principal.ok };
		permit (principal, action == Action::"threeRounds", resource) when { principal.boss.boss.ok };
		permit (principal, action == Action::"doc", resource) when { resource.ok };
		permit (principal, action == Action::"both", resource) when { principal.ok == resource.ok };`), nil)
})

func simulate(t *testing.T, users, docs *service) *simulation {
	t.Helper()
	b, err := simulatedPolicies()
	if err != nil {
		t.Fatal(err)
	}
	s := &simulation{t: t, control: admission.New(defaultTimeout, maxConcurrent), users: users, action: "oneRound"}
	if docs == nil {
		docs = newService(1, perCall(ms))
	}
	s.sources = open(t, twoFakes, fakes{"users": users, "docs": docs}, router.Options{Admission: s.control})
	if s.engine, err = engine.New(b, newCache(t, s.sources), engine.Options{Limits: engine.Limits{Timeout: defaultTimeout}}); err != nil {
		t.Fatal(err)
	}
	return s
}

func requestFor(action, id string) engine.Request {
	return engine.Request{
		Principal: types.NewEntityUID("User", types.String(id)), Action: types.NewEntityUID("Action", types.String(action)),
		Resource: types.NewEntityUID("Doc", types.String(id)),
	}
}

// cold returns a request for entities that no other has asked for.
func (s *simulation) cold() engine.Request {
	request := requestFor(s.action, strconv.FormatInt(s.ids.Add(1), 10))
	request.Consistency.Fresh = s.fresh
	return request
}

// ask decides one request or a batch as the server does, and returns the first error.
func (s *simulation) ask(requests ...engine.Request) error {
	admitted, err := s.control.Enter(s.t.Context(), false)
	if err != nil {
		return err
	}
	defer admitted.Leave()
	outcomes, err := s.engine.AuthorizeBatch(admitted, requests)
	for _, outcome := range outcomes {
		if outcome.Err != nil {
			return outcome.Err
		} else if !outcome.Allow {
			return errors.New("denied")
		}
	}
	return err
}

// tally is what became of some requests.
type tally struct {
	answered, refused, failed int
	slowestRefusal            time.Duration
	// lateAnswered and slowestLate are of the second half of the time in which requests were sent.
	lateAnswered int
	slowestLate  time.Duration
}

// offer sends cold requests at random moments, whatever becomes of the earlier ones, and waits for them all.
func (s *simulation) offer(perSecond float64, span time.Duration) (all tally) {
	var mutex sync.Mutex
	var running sync.WaitGroup
	random, start := rand.New(rand.NewPCG(1, 2)), time.Now()
	for ; time.Since(start) < span; time.Sleep(time.Duration(random.ExpFloat64() / perSecond * float64(time.Second))) {
		running.Go(func() {
			sent := time.Now()
			err := s.ask(s.cold())
			mutex.Lock()
			defer mutex.Unlock()
			switch ended := time.Since(start); {
			case errors.Is(err, admission.ErrOverloaded):
				all.refused, all.slowestRefusal = all.refused+1, max(all.slowestRefusal, time.Since(sent))
			case err != nil:
				all.failed++
			case ended > span/2 && ended <= span:
				all.lateAnswered, all.slowestLate = all.lateAnswered+1, max(all.slowestLate, time.Since(sent))
				fallthrough
			default:
				all.answered++
			}
		})
	}
	running.Wait()
	return all
}

func (all tally) wantAllAnswered(t *testing.T) {
	t.Helper()
	if all.answered == 0 || all.refused+all.failed > 0 {
		t.Errorf("not all were answered: %+v", all)
	}
}
