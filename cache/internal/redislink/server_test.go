package redislink

import (
	"bytes"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

// grant makes the user "app" with the rules in some rows of the manual.
func grant(t *testing.T, servers []*testenv.Redis, rows ...string) {
	t.Helper()
	manual, err := os.ReadFile("../../../docs/caching.md")
	if err != nil {
		t.Fatal(err)
	}
	command := []any{"ACL", "SETUSER", "app", "reset", "on", ">secret"}
	for _, row := range rows {
		rules := regexp.MustCompile(`(?m)^\| ` + row + "[^|]*\\| `([^`]*)`").FindSubmatch(manual)[1]
		for rule := range strings.FieldsSeq(strings.ReplaceAll(string(rules), `\|`, "|")) {
			command = append(command, rule)
		}
	}
	for _, server := range servers {
		server.Do(t, command...)
	}
}

func asApp(url string) string { return strings.Replace(url, "://", "://app:secret@", 1) }

// checkWorks writes keys of many slots, and deletes one.
func checkWorks(t *testing.T, url string) {
	t.Helper()
	var log bytes.Buffer
	link := open(t, url, &log)
	var changes []Change
	var keys, want []string
	for i := range 20 {
		keys, want = append(keys, fmt.Sprint("shingle:", i)), append(want, "v")
		changes = append(changes, Change{Key: keys[i], Value: []byte("v"), TTL: time.Hour, IfAbsent: i%2 == 0})
	}
	changes, want[0] = append(changes, Change{Key: keys[0]}), ""
	link.Enqueue(Write{Changes: func() []Change { return changes }})
	testenv.Eventually(t, "the writes are dealt with", func() bool { s := link.Stats(); return s.Dropped > 0 || s.Writes == uint64(len(changes)) })
	got := link.Get(t.Context(), keys)
	if _ = link.Close(); !slices.Equal(got, want) || log.Len() > 0 {
		t.Errorf("%s: got %q, and the log is %q", url, got, &log)
	}
}

func checkNothingDenied(t *testing.T, servers ...*testenv.Redis) {
	t.Helper()
	for _, server := range servers {
		if denied, _ := server.Do(t, "ACL", "LOG").Slice(); len(denied) > 0 {
			t.Errorf("the documented ACL denied %v", denied)
		}
	}
}

func TestDocumentedACL(t *testing.T) {
	t.Run("one server", func(t *testing.T) {
		server := testenv.StartRedis(t)
		grant(t, []*testenv.Redis{server}, "Always")
		checkWorks(t, asApp(server.URL))
		grant(t, []*testenv.Redis{server}, "Always", "A database")
		checkWorks(t, asApp(server.URL)+"/3")
		checkNothingDenied(t, server)
	})
	t.Run("cluster", func(t *testing.T) {
		cluster := testenv.StartRedisCluster(t)
		grant(t, cluster.Nodes, "Always", "A cluster")
		checkWorks(t, asApp(cluster.URL))
		checkWorks(t, asApp(cluster.Nodes[0].URL))
		checkNothingDenied(t, cluster.Nodes...)
	})
	t.Run("sentinel", func(t *testing.T) {
		group := testenv.StartRedisSentinel(t)
		grant(t, group.Nodes, "Always", "A database")
		grant(t, []*testenv.Redis{group.Sentinel}, "The Sentinels")
		checkWorks(t, asApp(group.URL)+"/3?sentinel_username=app&sentinel_password=secret")
		checkNothingDenied(t, append(group.Nodes, group.Sentinel)...)
	})
}

func awaitProblem(t *testing.T, link *Link, parts ...string) {
	t.Helper()
	testenv.Eventually(t, fmt.Sprint("the problem names ", parts), func() bool {
		return !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(link.Stats().Problem, part) })
	})
}

func TestEachMissingPermissionIsReported(t *testing.T) {
	server := testenv.StartRedis(t)
	var log bytes.Buffer
	link := open(t, asApp(server.URL)+"/3", &log)
	server.Do(t, "ACL", "SETUSER", "app", "on", ">secret")
	steps := [][2]string{{"'select'", "+select"}, {"'ping'", "+ping"}, {"'mget'", "+mget"}, {"key", "~shingle:*"}}
	for _, step := range steps {
		awaitProblem(t, link, "ACL", step[0])
		server.Do(t, "ACL", "SETUSER", "app", step[1])
	}
	testenv.Eventually(t, "it is in use", func() bool { return !link.Bypassed() && link.Stats().Problem == "" })
	link.Enqueue(Write{Changes: func() []Change { return []Change{{Key: "shingle:k", Value: []byte("v")}} }})
	awaitProblem(t, link, "ACL", "'set'")
	if _ = link.Close(); strings.Count(log.String(), "lacks a permission") != len(steps)+1 {
		t.Errorf("want each cause logged once:\n%s", &log)
	}
}

func TestServerWithoutHello(t *testing.T) {
	server := testenv.StartRedis(t, "--rename-command", "hello", "")
	checkWorks(t, server.URL)

	relay, url := testenv.StartProxy(t, server.URL)
	version := regexp.MustCompile(`redis_version:\d`).FindString(server.Do(t, "INFO").String())
	relay.Replace(version, "redis_version:5")
	link := open(t, url, &bytes.Buffer{})
	if awaitProblem(t, link, "is Redis 5.", "needs Redis 6.0"); !link.Bypassed() {
		t.Error("an old Redis is used")
	}
	_ = link.Close() // The relay waits for its clients.

	server.Do(t, "ACL", "SETUSER", "default", "-info")
	checkWorks(t, server.URL)

	cluster := testenv.StartRedisCluster(t, "--rename-command", "hello", "")
	grant(t, cluster.Nodes, "Always", "A cluster")
	checkWorks(t, asApp(cluster.Nodes[0].URL))
}
