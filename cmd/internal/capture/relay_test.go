package capture

import (
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/shingle-authz/shingle/internal/events/ledger"
)

func TestATransactionThatCommitsLateIsNotLost(t *testing.T) {
	s := newSite(t, tables, mapping, Options{})
	slow, err := s.DB.Begin()
	if err != nil {
		t.Fatal(err)
	}
	if _, err := slow.Exec(`DELETE FROM users WHERE id = 1`); err != nil {
		t.Fatal(err)
	}
	s.play(`DELETE FROM users WHERE id = 2`, "User:2")
	if err := slow.Commit(); err != nil {
		t.Fatal(err)
	}
	s.expect("the late commit", "User:1")
}

// The order: one relay takes a change and hangs; a second passes it by; the first fails; the second gets it.
func TestTwoRelaysNeitherBlockNorLose(t *testing.T) {
	s := newSite(t, tables, mapping, Options{})
	s.Exec(t, `DELETE FROM users WHERE id = 1`)
	publishing, outcome, ended := make(chan struct{}), make(chan error), make(chan error)
	go func() {
		ended <- s.publishBatch(func(context.Context, ledger.Event) error { close(publishing); return <-outcome })
	}()
	receive(t, publishing)
	s.play(`DELETE FROM users WHERE id = 2`, "User:2")
	outcome <- errors.New("no stream")
	wantError(t, receive(t, ended), "no stream")
	s.expect("the failure", "User:1")
	s.expect("the success", "")
}

func TestABulkChangeBecomesAnEventForItsType(t *testing.T) {
	s := newSite(t, tables, mapping, Options{})
	s.Exec(t, `VACUUM ANALYZE shingle_default_app.changes`) // The planner now takes the table for empty.
	s.play(`INSERT INTO teams VALUES ('t'); INSERT INTO users (id) SELECT generate_series(10, 10010)`, "Team:t User:*")
}

func (s *site) run(poll time.Duration) <-chan string {
	events := make(chan string, 100)
	r := s.relay(func(_ context.Context, event ledger.Event) error { events <- describe(event); return nil })
	r.poll = poll
	var running sync.WaitGroup
	running.Go(func() { r.run(s.t.Context()) })
	s.t.Cleanup(running.Wait)
	return events
}

// change returns once the relay has published it and the queue is empty.
func (s *site) change(events <-chan string, id string) {
	s.t.Helper()
	s.Exec(s.t, `INSERT INTO teams VALUES ($1)`, id)
	if got := receive(s.t, events); got != "Team:"+id {
		s.t.Fatalf("got %q, want team %s", got, id)
	}
	for waiting := true; waiting; time.Sleep(5 * time.Millisecond) {
		if err := s.DB.QueryRow(`SELECT EXISTS (SELECT FROM shingle_default_app.changes)`).Scan(&waiting); err != nil {
			s.t.Fatal(err)
		}
	}
}

func TestNotifyWakesTheRelayAlsoAfterALostConnection(t *testing.T) {
	s := newSite(t, tables, mapping, Options{})
	events := s.run(time.Hour)
	s.change(events, "a")
	s.change(events, "b")
	s.Exec(t, `SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'shingle capture' AND datname = current_database()`)
	s.change(events, "c")
	s.change(events, "d")
}

func TestWithoutNotifyTheRelayPolls(t *testing.T) {
	s := newSite(t, tables, mapping, Options{Silent: true})
	events := s.run(20 * time.Millisecond)
	for _, id := range []string{"a", "b", "c"} {
		s.change(events, id)
	}
}
