package follow_test

import (
	"context"
	"flag"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/events/ledger"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

var (
	historySeed   = flag.Uint64("history.seed", 1, "seed of the faults, writes and reads")
	historyReads  = flag.Int64("history.reads", 5000, "least number of reads to check")
	historyRounds = flag.Int("history.rounds", 1, "least number of times that each fault strikes")
)

const historyStaleness = 300 * time.Millisecond

func TestHistory(t *testing.T) {
	t.Parallel()
	t.Run("redis", func(t *testing.T) {
		t.Parallel()
		r := testenv.StartRedis(t)
		runHistory(t, loneNATS(t, testenv.StartNATS(t), nil), r.URL, []*testenv.Redis{r})
	})
	t.Run("the CLI's stream", func(t *testing.T) {
		t.Parallel()
		r := testenv.StartRedis(t)
		runHistory(t, loneNATS(t, testenv.StartCurrentNATS(t), new(testenv.CLIStream())), r.URL, []*testenv.Redis{r})
	})
	t.Run("redis cluster", func(t *testing.T) {
		t.Parallel()
		cluster := testenv.StartRedisCluster(t)
		runHistory(t, loneNATS(t, testenv.StartCurrentNATS(t), nil), cluster.URL, cluster.Nodes)
	})
	if testing.Short() { // A cluster's elections take too long.
		return
	}
	t.Run("nats cluster", func(t *testing.T) {
		t.Parallel()
		r := testenv.StartRedis(t)
		runHistory(t, clusteredNATS(testenv.StartNATSCluster(t)), r.URL, []*testenv.Redis{r})
	})
}

// history is writers and readers at work on three gateways, and the record by which each read is judged.
type history struct {
	t        *testing.T
	store    *store
	gateways [3]atomic.Pointer[gateway]
	retiring sync.RWMutex // held for writing while a gateway is stopped
	conn     *bus.Conn

	mu   sync.Mutex
	acks [len(store{}.revisions)][]ack

	withToken, withoutToken, stale, writes atomic.Int64
}

// ack is an acknowledged event, with the revision that was committed before it was sent.
type ack struct {
	revision int64
	token    string
	at       time.Time
}

func runHistory(t *testing.T, n natsUnderTest, redisURL string, redis []*testenv.Redis) {
	h := &history{t: t, conn: n.setup.dial(t), store: &store{delay: func() {
		if rand.N(4) == 0 { // Lets events overtake the load.
			time.Sleep(rand.N(10 * time.Millisecond))
		}
	}}}
	s := n.setup
	s.store, s.redis, s.MaxStaleness = h.store, redisURL, historyStaleness
	for i := range h.gateways {
		h.gateways[i].Store(startInHistory(t, s, i))
	}
	ctx, stop := context.WithCancel(t.Context())
	var workers sync.WaitGroup
	defer func() { stop(); workers.Wait() }()
	for i := range uint64(8) {
		work, random := h.read, rand.New(rand.NewPCG(*historySeed, i))
		if i < 2 {
			work = h.write
		}
		workers.Go(func() {
			for ctx.Err() == nil {
				work(ctx, random)
			}
		})
	}
	c := &chaos{history: h, nats: n, redis: redis, setup: s, random: rand.New(rand.NewPCG(*historySeed, 100))}
	for round := 0; !t.Failed() && (round < *historyRounds || h.withToken.Load()+h.withoutToken.Load() < *historyReads); round++ {
		c.round()
	}
	c.report()
	if c.hits().refreshed == 0 {
		t.Error("nothing was refreshed ahead")
	}
	if name := must(h.conn.FindStream(t.Context())).CachedInfo().Config.Name; name != n.stream {
		t.Errorf("the history ended on the stream %s", name)
	}
}

// startInHistory gives the last gateway a TTL that makes it refresh ahead. The others keep theirs, which can hide no stale read.
func startInHistory(t *testing.T, s setup, which int) *gateway {
	if which == len(history{}.gateways)-1 {
		s.ttl = time.Second
	}
	return s.start(t)
}

func (h *history) write(ctx context.Context, random *rand.Rand) {
	time.Sleep(time.Duration(random.IntN(10)) * time.Millisecond)
	i := random.IntN(len(h.acks))
	event := ledger.Event{UIDs: []types.EntityUID{doc(i)}}
	switch random.IntN(400) {
	case 0:
		event = ledger.Event{All: true}
	case 1:
		event = ledger.Event{Types: []types.EntityType{"Doc"}}
	}
	revision := h.store.revisions[i].Add(1)
	token, err := h.publish(ctx, event, random)
	if err != nil {
		return // Nothing is promised for a write whose event was not acknowledged.
	}
	h.writes.Add(1)
	h.mu.Lock()
	h.acks[i] = append(h.acks[i], ack{revision, token, time.Now()})
	h.mu.Unlock()
	h.check(random, i, ack{revision: revision, token: token})
}

// publish goes straight to NATS, or through the first gateway. Not through all of them: one that fails to publish
// shuns Redis for a minute.
func (h *history) publish(ctx context.Context, event ledger.Event, random *rand.Rand) (token string, err error) {
	if random.IntN(2) == 0 {
		return h.gateways[0].Load().ledger().Invalidate(ctx, event)
	}
	seq, err := h.conn.Invalidate(ctx, event)
	return strconv.FormatUint(seq, 10), err
}

func (h *history) read(_ context.Context, random *rand.Rand) {
	yield()
	i := random.IntN(len(h.acks))
	if random.IntN(4) == 0 {
		h.check(random, i, h.lastAck(i, time.Now()))
	} else {
		h.check(random, i, ack{revision: h.lastAck(i, time.Now().Add(-historyStaleness)).revision})
	}
}

func (h *history) lastAck(i int, before time.Time) ack {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, a := range slices.Backward(h.acks[i]) {
		if a.at.Before(before) {
			return a
		}
	}
	return ack{}
}

// check reads a document, which the policy allows only if it is at the revision that is due, or later.
func (h *history) check(random *rand.Rand, i int, due ack) {
	h.retiring.RLock()
	defer h.retiring.RUnlock()
	which := random.IntN(len(h.gateways))
	got, err := h.gateways[which].Load().ask(i, due.revision, due.token)
	switch {
	case err != nil:
		h.t.Errorf("gateway %d failed: %v", which, err)
	case due.revision == 0: // It may still be absent, which the caches now remember.
	case !got.Allow:
		if h.stale.Add(1) <= 5 {
			h.t.Errorf("seed %d: gateway %d read document %d at a revision before %d (token %q)", *historySeed, which, i, due.revision, due.token)
		}
		fallthrough
	default:
		if due.token != "" {
			h.withToken.Add(1)
		} else {
			h.withoutToken.Add(1)
		}
	}
}
