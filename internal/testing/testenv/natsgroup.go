package testenv

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// NATSCluster is three servers, named s0, s1 and s2.
type NATSCluster []*NATS

// StartNATSCluster starts a cluster of the current release.
func StartNATSCluster(t testing.TB) NATSCluster {
	t.Helper()
	return startNATSCluster(t, StartCurrentNATS)
}

func startNATSCluster(t testing.TB, start func(testing.TB, ...string) *NATS, config ...string) NATSCluster {
	t.Helper()
	var addrs []string
	for range 3 {
		addrs = append(addrs, fmt.Sprint("127.0.0.1:", FreePort(t)))
	}
	var servers NATSCluster
	for i, addr := range addrs {
		servers = append(servers, start(t, fmt.Sprint("server_name: s", i), strings.Join(config, "\n"),
			fmt.Sprintf("cluster { name: test, listen: %q, routes: [nats://%s] }", addr, strings.Join(addrs, ", nats://"))))
	}
	return servers
}

// EachNATSCluster is EachNATS for a cluster.
func EachNATSCluster(t *testing.T, test func(*testing.T, NATSCluster), config ...string) {
	t.Parallel()
	for name, start := range releases {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, startNATSCluster(t, start, config...))
		})
	}
}

// URL names all the servers.
func (c NATSCluster) URL() string { return c[0].URL + "," + c[1].URL + "," + c[2].URL }

// AwaitReplicas waits until a stream has a leader and two current replicas, as an operator does between two restarts.
func (c NATSCluster) AwaitReplicas(t testing.TB, stream string) {
	t.Helper()
	for _, n := range c { // Each must reach the leader.
		js := JetStream(t, n.URL)
		Eventually(t, "every replica is current", func() bool {
			time.Sleep(20 * time.Millisecond)
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			s, err := js.Stream(ctx, stream)
			if err != nil {
				return false
			}
			group := s.CachedInfo().Cluster
			return group.Leader != "" && len(group.Replicas) == 2 && group.Replicas[0].Current && group.Replicas[1].Current
		})
		js.Conn().Close()
	}
}

// Save copies the data of all servers at one moment, for Restore.
func (c NATSCluster) Save(t testing.TB) {
	t.Helper()
	for _, n := range c {
		n.Pause()
		defer n.Resume()
	}
	for _, n := range c {
		n.copyData(t, "store", "saved")
	}
}

// Restore kills all servers, and starts them with the data of the last Save.
func (c NATSCluster) Restore(t testing.TB) {
	t.Helper()
	for _, n := range c {
		n.Kill()
	}
	for _, n := range c {
		n.Restore(t)
	}
}

// StartNATSLeaf starts a server with the JetStream domain "hub", and a leaf node of it with the domain "leaf".
func StartNATSLeaf(t testing.TB, start func(testing.TB, ...string) *NATS) (hub, leaf *NATS) {
	t.Helper()
	addr := fmt.Sprint("127.0.0.1:", FreePort(t))
	hub = start(t, "jetstream { store_dir: store, domain: hub }", fmt.Sprintf("leafnodes { listen: %q }", addr))
	leaf = start(t, "jetstream { store_dir: store, domain: leaf }", fmt.Sprintf(`leafnodes { remotes: [{url: "nats://%s"}] }`, addr))
	conn := JetStream(t, leaf.URL).Conn()
	Eventually(t, "the leaf node is connected", func() bool {
		_, err := conn.Request("$JS.hub.API.INFO", nil, time.Second)
		return err == nil
	})
	return hub, leaf
}

// JetStream connects as an operator would, until the test ends.
func JetStream(t testing.TB, url string) jetstream.JetStream {
	t.Helper()
	conn, err := nats.Connect(url, nats.Timeout(time.Minute), nats.MaxReconnects(-1), nats.ReconnectWait(50*time.Millisecond))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(conn.Close)
	js, err := jetstream.New(conn)
	if err != nil {
		t.Fatal(err)
	}
	return js
}

// CLIStream is what `nats stream add EVENTS --defaults` asks for, with the subjects of the default namespace.
func CLIStream() jetstream.StreamConfig {
	return jetstream.StreamConfig{
		Name: "EVENTS", Subjects: []string{"shingle.default.policy", "shingle.default.entities"},
		Retention: jetstream.LimitsPolicy, Discard: jetstream.DiscardOld, Storage: jetstream.FileStorage, Replicas: 1,
		MaxConsumers: -1, MaxMsgs: -1, MaxMsgsPerSubject: -1, MaxBytes: -1, MaxMsgSize: -1,
		Duplicates: 2 * time.Minute, AllowDirect: true,
	}
}

// PutStream creates or changes a stream, and waits for a cluster to be able to.
func PutStream(t testing.TB, js jetstream.JetStream, config jetstream.StreamConfig) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(50 * time.Millisecond) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		_, err := js.CreateOrUpdateStream(ctx, config)
		cancel()
		if err == nil {
			return
		} else if time.Now().After(deadline) {
			t.Fatalf("the stream %s: %v", config.Name, err)
		}
	}
}
