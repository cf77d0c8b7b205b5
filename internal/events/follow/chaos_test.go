package follow_test

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

// chaos strikes a history's servers.
type chaos struct {
	*history
	nats   natsUnderTest
	redis  []*testenv.Redis
	setup  setup
	random *rand.Rand

	faults  int
	retired []*gateway
}

// natsUnderTest is a lone server or a cluster, with the faults that are its own.
type natsUnderTest struct {
	backup
	setup  setup
	stream string
	faults func(*chaos) []func()
}

type backup interface {
	Save(testing.TB)
	Restore(testing.TB)
}

// loneNATS takes the stream that an operator has made, or nil.
func loneNATS(t *testing.T, n *testenv.NATS, stream *jetstream.StreamConfig) natsUnderTest {
	name := defaultStream
	if stream != nil {
		testenv.PutStream(t, testenv.JetStream(t, n.URL), *stream)
		n.SaveAsEmpty(t)
		name = stream.Name
	}
	return natsUnderTest{n, onNATS(n.URL), name, func(c *chaos) []func() {
		return []func(){
			func() { n.Kill(); c.linger(); n.Start(t) },
			func() { n.Pause(); c.linger(); n.Resume() },
			func() { n.Wipe(t) },
		}
	}}
}

func clusteredNATS(cluster testenv.NATSCluster) natsUnderTest {
	return natsUnderTest{cluster, onCluster(cluster.URL()), defaultStream, func(c *chaos) []func() {
		roll := func(stop func(*testenv.NATS)) {
			before := c.hits().resets
			for _, n := range cluster {
				stop(n)
				c.linger()
				n.Start(c.t)
				cluster.AwaitReplicas(c.t, defaultStream)
				c.recover()
			}
			c.t.Logf("a rolling restart caused %d resets", c.hits().resets-before)
		}
		n := cluster[c.random.IntN(len(cluster))]
		return []func(){
			func() { roll((*testenv.NATS).Stop) },
			func() { roll((*testenv.NATS).Kill) },
			func() { n.Pause(); c.linger(); n.Resume() },
		}
	}}
}

// round strikes with every fault once, in a random order.
func (c *chaos) round() {
	t, n, r := c.t, c.nats, c.redis[c.random.IntN(len(c.redis))]
	faults := append(n.faults(c),
		func() { n.Save(t); c.linger(); n.Restore(t) },
		func() { r.Kill(); c.linger(); r.Start(t) },
		func() { r.Pause(); c.linger(); r.Resume() },
		func() { r.Save(t); c.linger(); r.Kill(); r.Start(t) },
		func() { r.Kill(); r.Start(t); r.Wipe(t) },
		func() { // Both go back to one moment, so that Redis's entries fit the stream, and a new gateway meets them.
			n.Save(t)
			r.Save(t)
			c.linger()
			r.Kill()
			r.Start(t)
			n.Restore(t)
			c.replaceGateway()
		},
	)
	for _, i := range c.random.Perm(len(faults)) {
		c.recover()
		faults[i]()
		c.faults++
	}
	c.recover()
}

// linger lasts less than the maximum staleness, or more.
func (c *chaos) linger() { time.Sleep(time.Duration(c.random.Int64N(int64(2 * historyStaleness)))) }

// recover waits until both tiers answer again: a history in which they are bypassed would show nothing.
func (c *chaos) recover() {
	before, writes := c.hits(), c.writes.Load()
	testenv.Eventually(c.t, "writes and both tiers work again", func() bool {
		now := c.hits()
		return now.memory > before.memory+200 && now.redis > before.redis+20 && c.writes.Load() > writes+20
	})
}

func (c *chaos) replaceGateway() {
	which := c.random.IntN(len(c.gateways))
	old := c.gateways[which].Swap(startInHistory(c.t, c.setup, which))
	c.retired = append(c.retired, old)
	c.retiring.Lock()
	defer c.retiring.Unlock()
	old.stop()
}

type hits struct{ memory, redis, refused, refreshed, resets uint64 }

func (c *chaos) hits() (total hits) {
	for _, g := range append([]*gateway{c.gateways[0].Load(), c.gateways[1].Load(), c.gateways[2].Load()}, c.retired...) {
		s := g.stats()
		total = hits{
			total.memory + s.MemoryHits, total.redis + s.RedisHits, total.refused + s.Redis.Refused,
			total.refreshed + s.Refreshed, total.resets + g.ledger().Status().Resets,
		}
	}
	return total
}

func (c *chaos) report() {
	total := c.hits()
	c.t.Logf("%d reads with a token and %d without, %d stale; %d writes, %d faults; %d memory hits, %d Redis hits, %d Redis entries refused, %d refreshed ahead, %d resets",
		c.withToken.Load(), c.withoutToken.Load(), c.stale.Load(), c.writes.Load(), c.faults, total.memory, total.redis, total.refused, total.refreshed, total.resets)
}
