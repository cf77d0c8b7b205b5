package follow_test

import (
	"strconv"
	"testing"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/events/ledger"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

const defaultStream = "SHINGLE_default"

func onCluster(url string) setup {
	s := onNATS(url)
	s.NATS.Replicas = 3
	return s
}

// fleet is a gateway on each server of a cluster, with one Redis, and every document cached.
type fleet struct {
	*testing.T
	setup    setup
	gateways []*gateway
	conns    []*bus.Conn
	writer   *bus.Conn
}

func startFleet(t *testing.T, cluster testenv.NATSCluster) *fleet {
	f := &fleet{T: t, setup: onCluster("")}
	f.setup.store, f.setup.redis = &store{}, testenv.StartRedis(t).URL
	f.setup.MaxStaleness = time.Minute // So that a slow election does not count as loads.
	for i := range f.setup.store.revisions {
		f.setup.store.revisions[i].Store(1)
	}
	for _, n := range cluster {
		f.setup.NATS.URL = n.URL
		s := f.setup
		s.Conn = s.dial(t)
		f.gateways, f.conns = append(f.gateways, s.start(t)), append(f.conns, s.Conn)
	}
	f.writer = f.setup.dial(t)
	cluster.AwaitReplicas(t, defaultStream)
	f.settle()
	f.change(0)
	f.readAll()
	return f
}

// settle lets each gateway hear from every server, and then confirm. Nothing shows the first, so it takes a pause.
func (f *fleet) settle() {
	time.Sleep(time.Second)
	f.awaitToken("0")
}

func (f *fleet) awaitToken(token string) {
	for _, g := range f.gateways {
		testenv.Eventually(f, "the token is covered", func() bool { return must(g.ledger().Current(f.Context(), token)) })
	}
}

// change writes a document, and waits until every gateway has the event.
func (f *fleet) change(i int) {
	f.setup.store.revisions[i].Add(1)
	var seq uint64
	testenv.Eventually(f, "the event is stored", func() bool {
		var err error
		seq, err = f.writer.Invalidate(f.Context(), ledger.Event{UIDs: []types.EntityUID{doc(i)}})
		return err == nil
	})
	f.awaitToken(strconv.FormatUint(seq, 10))
}

// readAll checks that each gateway has the newest revision of each document, and returns how many loads that took.
func (f *fleet) readAll() (loads int) {
	f.Helper()
	before := f.setup.store.loads.Load()
	for which, g := range f.gateways {
		for i := range f.setup.store.revisions {
			if !must(g.ask(i, f.setup.store.revisions[i].Load(), "")).Allow {
				f.Errorf("gateway %d has an old revision of document %d", which, i)
			}
		}
	}
	return int(f.setup.store.loads.Load() - before)
}

func TestRollingRestartKeepsTheCaches(t *testing.T) {
	testenv.EachNATSCluster(t, func(t *testing.T, cluster testenv.NATSCluster) {
		f, loads := startFleet(t, cluster), 0
		for i, n := range cluster {
			n.Stop()
			f.change(i)
			n.Start(t)
			cluster.AwaitReplicas(t, defaultStream)
			f.settle()
			loads += f.readAll()
		}
		documents := len(f.setup.store.revisions)
		t.Logf("%d loads for %d documents, of which %d changed", loads, documents, len(cluster))
		if loads >= documents/10 || anyReset(f.gateways) {
			t.Error("the caches were dropped")
		}
	})
}

func TestGatewayMovesToAnotherServer(t *testing.T) {
	const gateways = "Gateways and commands"
	users := documentedUser("all", gateways) + ", " + documentedUser("no-ids", gateways, "$SYS.REQ.ACCOUNT.PING.STATZ")
	testenv.EachNATSCluster(t, func(t *testing.T, cluster testenv.NATSCluster) {
		f := startFleet(t, cluster)
		move := func(conn *bus.Conn) {
			before := conn.NATS.ConnectedServerId()
			testenv.Eventually(t, "it has moved", func() bool {
				server := conn.NATS.ConnectedServerId()
				if server == before {
					_ = conn.NATS.ForceReconnect()
				}
				return server != before && server != ""
			})
			f.awaitToken("0")
			f.change(1)
		}
		move(f.conns[0])
		if loads := f.readAll(); loads > len(f.gateways) || anyReset(f.gateways) {
			t.Errorf("%d loads after one document changed", loads)
		}

		// This one cannot show that nothing was lost, and tells the others, as earlier releases always do.
		s := f.setup
		s.NATS.URL = "nats://no-ids:p@" + cluster[0].Addr
		s.Conn = s.dial(t)
		f.gateways = append(f.gateways, s.start(t))
		f.settle()
		move(s.Conn)
		if loads := f.readAll(); loads < len(f.setup.store.revisions) {
			t.Errorf("only %d loads after a gateway that cannot ask the servers has moved", loads)
		}
	}, "authorization { timeout: 30, users: ["+users+"] }", "no_auth_user: all")
}
