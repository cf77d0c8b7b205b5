package entitylog

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

// away is a confirmed session that is driven by hand, and reads no message until it comes back.
type away struct {
	*fixture
	session *session
	cluster testenv.NATSCluster
	name    string // of the stream
}

func goAway(t *testing.T, cluster testenv.NATSCluster, namespace string, replicas int) *away {
	a := &away{fixture: newFixture(t, bus.Config{URL: cluster.URL(), Namespace: namespace, Replicas: replicas}), cluster: cluster, name: "SHINGLE_" + namespace}
	a.send(`{"uids": []}`)
	testenv.Eventually(t, "a session is open", func() bool { a.session, _ = a.open(t.Context()); return a.session != nil })
	s := a.session
	var polling sync.WaitGroup
	polling.Go(func() { s.pollServers(t.Context(), "test") })
	t.Cleanup(polling.Wait)
	testenv.Eventually(t, "every server is heard", func() bool {
		ran, silent := s.uptimes.count([]string{"s0", "s1", "s2"}, time.Now(), time.Now())
		return ran+silent == 3
	})
	testenv.Eventually(t, "the session is confirmed", func() bool { a.check(s.confirm(t.Context())); return !s.proof.Load().asOf.IsZero() })
	return a
}

// comeBack goes on as after a reconnection, until the session is confirmed or has ended.
func (a *away) comeBack() error {
	s := a.session
	ctx, cancel := context.WithTimeout(a.Context(), time.Minute)
	defer cancel()
	defer s.unsubscribe()
	a.feed.Suspend()
	for err := errRestarted; a.ledger.Status().Degraded && ctx.Err() == nil; err = s.confirm(ctx) {
		if err != nil {
			if err = s.resume(ctx, err); err != nil {
				return err
			}
		}
	}
	return ctx.Err()
}

// expectLoss checks that the session ends for a reason that makes the gateway tell the others.
func (a *away) expectLoss() {
	a.Helper()
	if err := a.comeBack(); !errors.Is(err, errRestarted) && !errors.Is(err, errRecreated) && !errors.Is(err, errUnproven) {
		a.Errorf("got %v, want the session to end", err)
	}
}

func TestResume(t *testing.T) {
	testenv.EachNATSCluster(t, func(t *testing.T, cluster testenv.NATSCluster) {
		for _, replicas := range []int{3, 1} {
			run := func(name string, test func(*away)) {
				t.Run(fmt.Sprint(name, replicas), func(t *testing.T) { test(goAway(t, cluster, fmt.Sprint(name, replicas), replicas)) })
			}
			run("missed", func(a *away) {
				before := a.ledger.Tick()
				a.send(aliceChanged)
				if a.check(a.comeBack()); a.ledger.Fresh(alice, before) || !a.ledger.Fresh(bob, before) {
					a.Error("want the missed event applied, and nothing else dropped")
				}
			})
			run("purged", func(a *away) {
				a.send(aliceChanged)
				a.check(a.stream().Purge(a.Context(), jetstream.WithPurgeSequence(a.send(`{"uids": []}`))))
				if err := a.comeBack(); !errors.Is(err, errGap) {
					a.Errorf("got %v, want a gap", err)
				}
			})
			run("recreated", func(a *away) {
				a.request("$JS.API.STREAM.DELETE."+a.name, nil, nil)
				a.send(aliceChanged)
				a.expectLoss()
			})
			run("restored", func(a *away) {
				restore := a.backUpStream(true)
				a.send(aliceChanged)
				restore()
				a.expectLoss()
			})
			run("restored-as-old", func(a *away) {
				restore := a.backUpStream(false)
				a.send(aliceChanged)
				restore()
				// The older format of backup holds the stream's creation time, and no consumer that is kept in memory.
				a.session.created = a.stream().CachedInfo().Created
				a.session.streamID = a.session.identity("")
				a.expectLoss()
			})
		}
	})
}

func TestResumeAfterServersAreRestored(t *testing.T) {
	testenv.EachNATSCluster(t, func(t *testing.T, cluster testenv.NATSCluster) {
		same, reused := goAway(t, cluster, "same", 3), goAway(t, cluster, "reused", 3)
		cluster.AwaitReplicas(t, same.name)
		cluster.Save(t)
		same.send(aliceChanged) // It is acknowledged, and then lost without a trace.
		reused.send(aliceChanged)
		reused.check(reused.session.apply(<-reused.session.consumer.messages))
		cluster.Restore(t)
		same.expectLoss()
		reused.send(`{"uids": []}`)
		reused.expectLoss()
		if testing.Short() {
			return
		}

		most := goAway(t, cluster, "most", 3)
		cluster.Save(t)
		most.send(aliceChanged)
		cluster[:2].Restore(t)
		most.expectLoss()
	})
}

// request calls the JetStream API.
func (a *away) request(subject string, question, answer any) {
	a.Helper()
	var data []byte
	if question != nil {
		data, _ = json.Marshal(question)
	}
	m, err := a.conn.NATS.Request(subject, data, time.Minute)
	a.check(err)
	var failure struct{ Error *jetstream.APIError }
	if len(m.Data) > 0 && json.Unmarshal(m.Data, &failure) == nil && failure.Error != nil {
		a.Fatalf("%s: %v", subject, failure.Error)
	}
	if answer != nil {
		a.check(json.Unmarshal(m.Data, answer))
	}
}

// backUpStream does what `nats stream backup` does. The function deletes the stream, and restores it.
func (a *away) backUpStream(withConsumers bool) (restore func()) {
	inbox := nats.NewInbox()
	chunks, err := a.conn.NATS.SubscribeSync(inbox)
	a.check(err)
	var backup struct {
		Config json.RawMessage `json:"config"`
		State  json.RawMessage `json:"state"`
	}
	a.request("$JS.API.STREAM.SNAPSHOT."+a.name, map[string]any{"deliver_subject": inbox, "no_consumers": !withConsumers}, &backup)
	var data [][]byte
	for len(data) == 0 || len(data[len(data)-1]) > 0 {
		m, err := chunks.NextMsg(time.Minute)
		a.check(err)
		if data = append(data, m.Data); m.Reply != "" {
			a.check(m.Respond(nil))
		}
	}
	return func() {
		a.request("$JS.API.STREAM.DELETE."+a.name, nil, nil)
		var target struct {
			Subject string `json:"deliver_subject"`
		}
		a.request("$JS.API.STREAM.RESTORE."+a.name, backup, &target)
		for _, chunk := range data {
			testenv.Eventually(a, "the chunk is taken", func() bool {
				_, err := a.conn.NATS.Request(target.Subject, chunk, time.Minute)
				return err == nil
			})
		}
		testenv.Eventually(a, "the stream is back", func() bool {
			stream, err := a.conn.FindStream(a.Context())
			return err == nil && stream.CachedInfo().State.LastSeq == a.session.at.Seq
		})
	}
}

func TestWhichServersCount(t *testing.T) {
	start := time.Now()
	second := func(n int) time.Time { return start.Add(time.Duration(n) * time.Second) }
	// Each letter is the id with which a server answered in that second, and a space is silence. The last confirmation is at 1.
	for _, c := range []struct {
		answers     [3]string
		ran, silent int
	}{
		{[3]string{"aaaaaaa", "aaaaaaa", "aaaaaaa"}, 3, 0},
		{[3]string{"aa    a", "aa    a", "aa    a"}, 3, 0},
		{[3]string{"aa    a", "aa    a", "aa     "}, 2, 1},
		{[3]string{"aa  bbb", "aaaaaaa", "aaa aaa"}, 2, 0},
		{[3]string{"abbbbbb", "aa  bbb", "aaaaaaa"}, 2, 0},
		{[3]string{"aa  bbb", "aaaaa b", "aaaaaaa"}, 1, 0},
		{[3]string{"aa  bbb", "aaaaaaa", "aa    a"}, 1, 0},
		{[3]string{"   aaaa", "       ", "aaaaaaa"}, 1, 0},
	} {
		u, names := newUptimes(), []string{"s0", "s1", "s2"}
		for i, answers := range c.answers {
			for n, id := range answers {
				if id != ' ' {
					u.record(bus.Server{Name: names[i], ID: string(id)}, second(n), second(n))
				}
			}
		}
		if ran, silent := u.count(names, second(1), second(6)); ran != c.ran || silent != c.silent {
			t.Errorf("%q: %d ran and %d are silent, want %d and %d", c.answers, ran, silent, c.ran, c.silent)
		}
	}
}
