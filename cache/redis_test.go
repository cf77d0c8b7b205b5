package cache

import (
	"bytes"
	"context"
	"log/slog"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/cache/internal/rediscodec"
	"github.com/shingle-authz/shingle/cache/internal/redislink"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/events/ledger"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

// flush waits until the writes queued so far have been sent. It queues two batches of idle deletes, each too full
// to take more: when the second has its turn, the first and all before it are done.
func (r *rig) flush() {
	r.t.Helper()
	for range 2 {
		turn := make(chan struct{})
		r.redis.link.Enqueue(redislink.Write{Changes: func() []redislink.Change {
			close(turn)
			return make([]redislink.Change, 256)
		}})
		receive(r.t, turn)
	}
}

// follow hands the ledger to a stream that the test plays, and returns how to deliver its next message.
func (r *rig) follow() func(ledger.Event) {
	r.t.Helper()
	feed, err := r.Ledger().Follow(time.Hour, nil)
	if err != nil {
		r.t.Fatal(err)
	}
	feed.Reset("stream", ledger.Position{})
	feed.Confirm(time.Now())
	var seq uint64
	return func(event ledger.Event) {
		seq++
		feed.Apply(ledger.Position{Seq: seq, Time: time.Unix(int64(seq), 0)}, event)
	}
}

func TestGatewaysShareEntriesInOneTripARound(t *testing.T) {
	for kind, start := range map[string]func(testing.TB) string{
		"single":            func(t testing.TB) string { return testenv.StartRedis(t).URL + "/3" },
		"TLS and password":  func(t testing.TB) string { return testenv.StartRedisTLS(t).URL },
		"sentinel":          func(t testing.TB) string { return testenv.StartRedisSentinel(t).URL },
		"cluster":           func(t testing.TB) string { return testenv.StartRedisCluster(t).URL },
		"node of a cluster": func(t testing.TB) string { return testenv.StartRedisCluster(t).Nodes[1].URL },
	} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			from, options := &store{}, Options{Redis: start(t)}
			needs := []facts.Need{level("absent")}
			for i := range 50 {
				from.setLevel(strconv.Itoa(i), i)
				needs = append(needs, level(strconv.Itoa(i)))
			}
			writer := newRig(t, from, options)
			writer.fetch(t.Context(), needs...)
			_ = writer.Close()

			reader := newRig(t, from, options)
			tiers := map[facts.Tier]int{}
			query := &facts.Query{Schema: reader.schema, Needs: needs, OnCacheHit: func(_ types.EntityUID, tier facts.Tier) { tiers[tier]++ }}
			for range 2 {
				if _, err := reader.Fetch(t.Context(), query); err != nil {
					t.Fatal(err)
				}
			}
			from.wantCalls(t, 1)
			wantLevel(t, reader.peek("7"), 7)
			if stats := reader.Stats(); stats.Redis.Trips != 1 || stats.RedisHits != 51 || tiers[facts.FromRedis] != 51 || tiers[facts.FromMemory] != 51 {
				t.Fatalf("got %+v and %v", stats, tiers)
			}
		})
	}
}

func TestWhatWasReadAheadComesInTheSameTripUnlessOutdated(t *testing.T) {
	from, options := &store{}, Options{Redis: testenv.StartRedis(t).URL}
	from.set(user("a"), types.RecordMap{"boss": user("b")})
	from.setLevel("b", 1)
	writer, reader, informed, direct := newRig(t, from, options), newRig(t, from, options), newRig(t, from, options), newRig(t, from, options)
	writer.follow()
	reader.follow()
	direct.follow()
	informed.follow()(eventsFor("b")["uid"])
	writer.get(bossLevel())
	writer.flush()

	if before, after := reader.fetch(t.Context(), bossLevel()), informed.fetch(t.Context(), bossLevel()); len(before.found) != 2 || len(after.found) != 1 {
		t.Errorf("got %+v before the event and %+v after", before, after)
	}
	direct.get(level("b"))
	from.wantCalls(t, 1)
	if reader.peek("b") == nil || informed.peek("b") != nil {
		t.Fatalf("the boss is %+v before the event and %+v after", reader.peek("b"), informed.peek("b"))
	}
}

func TestAnEventOutdatesRedisWithoutADelete(t *testing.T) {
	server := testenv.StartRedis(t)
	for kind, event := range eventsFor("a") {
		t.Run(kind, func(t *testing.T) {
			from, options := &store{}, Options{Redis: server.URL, Namespace: kind}
			from.setLevel("a", 1)
			behind, current, later := newRig(t, from, options), newRig(t, from, options), newRig(t, from, options)
			behind.follow()
			behind.get(level("a"))
			behind.flush()
			from.setLevel("a", 2)
			current.follow()(event)
			wantLevel(t, current.get(level("a")), 2)
			current.flush()
			later.follow()(event)
			wantLevel(t, later.get(level("a")), 2)
			from.wantCalls(t, 2)
		})
	}
}

func TestWithoutNATSALocalEventHoldsThoughRedisGoesBack(t *testing.T) {
	server := testenv.StartRedis(t)
	var log bytes.Buffer
	from := &store{}
	from.setLevel("a", 1)
	r := newRig(t, from, Options{Redis: server.URL, Logger: slog.New(slog.NewTextHandler(&log, nil))})
	r.WarnIfNotFollowing()
	r.get(level("a"))
	r.flush()
	key := r.redis.key(r.schema, user("a"))
	old := server.Do(t, "GET", key).Val()

	from.setLevel("a", 2)
	r.invalidate(eventsFor("a")["uid"])
	if r.flush(); server.Do(t, "EXISTS", key).Val() != int64(0) {
		t.Error("the key was left for other gateways to find")
	}
	server.Do(t, "SET", key, old)
	wantLevel(t, r.get(level("a")), 2)
	if _ = r.Close(); strings.Count(log.String(), "without NATS") != 1 {
		t.Errorf("the log is %q", log.String())
	}
}

func TestAnOvertakenLoadDoesNotReachRedis(t *testing.T) {
	server, from := testenv.StartRedis(t), &store{}
	calls, r := from.hold(t), newRig(t, from, Options{Redis: server.URL})
	result := r.begin(t.Context(), level("a"))
	call := receive(t, calls)
	r.invalidate(eventsFor("a")["type"])
	call.release <- nil
	receive(t, result)
	if r.flush(); server.Do(t, "DBSIZE").Val() != int64(0) {
		t.Fatal("it was written")
	}
}

func TestAgeIsCarriedBetweenTiers(t *testing.T) {
	server, from := testenv.StartRedis(t), &store{}
	r := newRig(t, from, Options{Redis: server.URL, TTL: time.Hour})
	for id, age := range map[string]time.Duration{"old": 40 * time.Minute, "expired": 61 * time.Minute, "future": -time.Hour} {
		item, _ := rediscodec.Pack(facts.Absent(r.schema, user(id)), ledger.SharedStamp{Began: time.Now().Add(-age).UnixNano()}, nil)
		key := r.redis.key(r.schema, user(id))
		server.Do(t, "SET", key, rediscodec.Join(key, []rediscodec.Item{item}))
		from.setLevel(id, 1)
		if used := !r.get(level(id)).Exists; used != (id == "old") {
			t.Errorf("the %s entry: used=%v", id, used)
		}
	}
	r.flush()
	if left, _ := server.Do(t, "PTTL", r.redis.key(r.schema, user("expired"))).Int64(); left < 50*60_000 || left > 60*60_000 {
		t.Errorf("a new key lives for %d ms", left)
	}
	if r.age(21 * time.Minute); r.peek("old") != nil {
		t.Error("the entry got a new TTL in memory")
	}
}

func TestForeignValuesAreMisses(t *testing.T) {
	server, from := testenv.StartRedis(t), &store{}
	options := Options{Redis: server.URL}
	writer := newRig(t, from, options)
	writer.get(level("other"))
	writer.flush()
	key := func(id string) string { return writer.redis.key(writer.schema, user(id)) }
	server.Do(t, "SET", key("garbage"), "\x01garbage")
	server.Do(t, "LPUSH", key("list"), "x")
	server.Do(t, "COPY", key("other"), key("moved"))
	for _, id := range []string{"garbage", "list", "moved"} {
		from.setLevel(id, 1)
		wantLevel(t, writer.get(level(id)), 1)
	}
	if stats := writer.Stats().Redis; stats.Corrupt != 2 || stats.Errors != 0 {
		t.Errorf("got %+v", stats)
	}

	from.setLevel("other", 1)
	changed := newRig(t, from, options)
	changed.schema = parseSchema(t, strings.Replace(schemaText, "tags Long", "", 1))
	for _, r := range []*rig{changed, newRig(t, from, Options{Redis: server.URL, Namespace: "b"}), newRig(t, from, Options{Redis: server.URL, SourceID: "b"})} {
		wantLevel(t, r.get(level("other")), 1)
	}
}

func TestAFailedRedisIsTriedOnceThenBypassedUntilItRecovers(t *testing.T) {
	type outage func(testing.TB) (url string, begin, end func())
	for kind, start := range map[string]outage{
		"hung": func(t testing.TB) (string, func(), func()) {
			server := testenv.StartRedis(t)
			return server.URL, server.Pause, server.Resume
		},
		"dead": func(t testing.TB) (string, func(), func()) {
			server := testenv.StartRedis(t)
			return server.URL, server.Kill, func() { server.Start(t) }
		},
		"hung node of a cluster": func(t testing.TB) (string, func(), func()) {
			cluster := testenv.StartRedisCluster(t)
			return cluster.URL, cluster.Nodes[2].Pause, cluster.Nodes[2].Resume
		},
		"failover": func(t testing.TB) (string, func(), func()) {
			group := testenv.StartRedisSentinel(t)
			return group.URL, group.Nodes[0].Pause, func() {}
		},
	} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			url, begin, end := start(t)
			r := newRig(t, &store{}, Options{Redis: url, RedisTimeout: 200 * time.Millisecond})
			next := 0
			round := func() {
				var needs []facts.Need
				for range 30 {
					next++
					needs = append(needs, level(strconv.Itoa(next)))
				}
				if got := r.fetch(context.WithoutCancel(t.Context()), needs...); got.err != nil {
					t.Fatal(got.err)
				}
			}
			eventually(t, "Redis to be in use", func() bool { return !r.Stats().Redis.Bypassed })
			begin()
			for range 20 {
				round()
			}
			if stats := r.Stats().Redis; stats.Trips != 1 || !stats.Bypassed {
				t.Errorf("during the outage: %+v", stats)
			}
			end()
			eventually(t, "Redis to be in use again", func() bool { return !r.Stats().Redis.Bypassed })
			eventually(t, "writes to go on", func() bool { round(); return r.Stats().Redis.Writes > 0 })
		})
	}
}

func TestAFullRedisIsStillRead(t *testing.T) {
	server, from := testenv.StartRedis(t), &store{}
	writer, reader := newRig(t, from, Options{Redis: server.URL}), newRig(t, from, Options{Redis: server.URL})
	writer.get(level("a"))
	writer.flush()
	server.Do(t, "CONFIG", "SET", "maxmemory", "1")
	reader.get(level("b"))
	eventually(t, "the write to fail", func() bool { return reader.Stats().Redis.Errors > 0 })
	reader.get(level("a"))
	from.wantCalls(t, 2)
}
