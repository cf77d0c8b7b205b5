package testenv

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
)

// RedisGroup is several Redis servers behind one URL.
type RedisGroup struct {
	URL string
	// Nodes hold the data: the masters of a cluster, or a master and then its replica.
	Nodes    []*Redis
	Sentinel *Redis // nil in a cluster
}

// StartRedisCluster starts a cluster of three masters. The arguments go to each redis-server.
func StartRedisCluster(t testing.TB, args ...string) *RedisGroup {
	t.Helper()
	const size, slots = 3, 16384
	group := &RedisGroup{}
	var addrs []string
	for i := range size {
		bus := strconv.Itoa(FreePort(t))
		node := StartRedis(t, append([]string{"--cluster-enabled", "yes", "--cluster-port", bus, "--cluster-node-timeout", "2000"}, args...)...)
		node.Do(t, "CLUSTER", "ADDSLOTSRANGE", i*slots/size, (i+1)*slots/size-1)
		node.Do(t, "CLUSTER", "SET-CONFIG-EPOCH", i+1)
		for _, earlier := range group.Nodes {
			earlier.Do(t, "CLUSTER", "MEET", "127.0.0.1", node.port, bus)
		}
		group.Nodes, addrs = append(group.Nodes, node), append(addrs, node.Addr)
	}
	for _, node := range group.Nodes {
		node.awaitReply(t, "join the cluster", "cluster_state:ok", "CLUSTER", "INFO")
	}
	group.URL = "redis+cluster://" + strings.Join(addrs, ",")
	return group
}

// StartRedisSentinel starts a master, a replica, and a Sentinel that promotes the replica about a second after the master fails.
func StartRedisSentinel(t testing.TB) *RedisGroup {
	t.Helper()
	master := StartRedis(t, "--repl-diskless-sync-delay", "0")
	replica := StartRedis(t, "--replicaof", "127.0.0.1", strconv.Itoa(master.port))
	replica.awaitReply(t, "follow its master", "master_link_status:up", "INFO", "replication")

	sentinel := newRedis(t)
	sentinel.write(t, "redis.conf", fmt.Appendf(nil, `bind 127.0.0.1
port %d
logfile log
sentinel monitor main 127.0.0.1 %d 1
sentinel down-after-milliseconds main 1000
sentinel failover-timeout main 2000
`, sentinel.port, master.port))
	sentinel.command = append(sentinel.command, "--sentinel")
	sentinel.Start(t)
	sentinel.awaitReply(t, "find the replica", "master-link-status:ok", "SENTINEL", "REPLICAS", "main")
	return &RedisGroup{URL: "redis+sentinel://" + sentinel.Addr + "/main", Nodes: []*Redis{master, replica}, Sentinel: sentinel}
}

func (r *Redis) awaitReply(t testing.TB, what, part string, command ...any) {
	t.Helper()
	r.await(t, what, func(client *redis.Client) error {
		reply, err := client.Do(context.Background(), command...).Result()
		if text := fmt.Sprint(reply); err == nil && !strings.Contains(text, part) {
			return errors.New(text)
		}
		return err
	})
}
