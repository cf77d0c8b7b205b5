package redislink

import (
	"bytes"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9/logging"
	"go.uber.org/goleak"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

func TestMain(m *testing.M) {
	logging.Disable()
	goleak.VerifyTestMain(m)
}

func TestURLs(t *testing.T) {
	for url, want := range map[string]string{
		"redis://h":                                            "[h:6379] db=0 user=: master= sentinel=: cluster=false tls=false",
		"rediss://u:p%2F,@ss@[::1]/2":                          "[[::1]:6379] db=2 user=u:p/,@ss master= sentinel=: cluster=false tls=true",
		"unix://:p@/run/r.sock?db=1":                           "[/run/r.sock] db=1 user=:p master= sentinel=: cluster=false tls=false",
		"rediss+cluster://:p@a:1,[::1]:2,c":                    "[a:1 [::1]:2 c:6379] db=0 user=:p master= sentinel=: cluster=true tls=true",
		"redis+sentinel://:p@a,b:2/main/4?sentinel_password=s": "[a:26379 b:2] db=4 user=:p master=main sentinel=:s cluster=false tls=false",
	} {
		o, err := parseURL(url, nil)
		if err != nil {
			t.Fatalf("%s: %v", url, err)
		}
		got := fmt.Sprintf("%v db=%d user=%s:%s master=%s sentinel=%s:%s cluster=%v tls=%v",
			o.Addrs, o.DB, o.Username, o.Password, o.MasterName, o.SentinelUsername, o.SentinelPassword, o.IsClusterMode, o.TLSConfig != nil)
		if got != want {
			t.Errorf("%s:\n got %s\nwant %s", url, got, want)
		}
	}
}

func TestBadURLsAreExplainedWithoutThePassword(t *testing.T) {
	for url, message := range map[string]string{
		"h:6379":                           "expected redis://",
		"http://:secret@h":                 "expected redis://",
		"redis://:secret@":                 "host 1",
		"redis://:secret":                  "host 1",
		"redis://:1/secret@h":              "%2F",
		"redis://:1?secret@h":              "%2F",
		"redis://:secret%zz@h":             "%2F",
		"redis://:secret@a,b":              "redis+cluster://",
		"redis://:secret@h/x":              "the database",
		"redis://h?ca_file=secret":         `unknown parameter "ca_file"`,
		"rediss://:secret@h?ca_file=/none": "ca_file: open /none",
		"redis+sentinel://:secret@h":       "master's name",
		"redis+cluster://:secret@h/1":      "only database 0",
		"unix://run/r.sock":                "three slashes",
	} {
		if _, err := parseURL(url, nil); err == nil || !strings.Contains(err.Error(), message) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: got %v, want %q", url, err, message)
		}
	}
}

func FuzzParseURL(f *testing.F) {
	f.Add("redis+sentinel://u:p@a,[::1]:2/main/4?pool_size=3")
	f.Add("unix:///a")
	f.Fuzz(func(t *testing.T, url string) {
		if strings.HasPrefix(strings.ToLower(url), "rediss") {
			t.Skip("its parameters name files")
		}
		if options, err := parseURL(url, nil); err == nil && len(options.Addrs) == 0 {
			t.Fatal("no address, so go-redis would pick one")
		}
	})
}

func open(t *testing.T, url string, log *bytes.Buffer) *Link {
	t.Helper()
	link, err := Open(url, nil, time.Minute, slog.New(slog.NewTextHandler(log, nil)))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = link.Close() })
	return link
}

func TestAWrongPasswordIsLoggedAndTriedAgain(t *testing.T) {
	server := testenv.StartRedis(t)
	var log bytes.Buffer
	link := open(t, "redis://app:secret@"+server.Addr, &log)
	if !link.Bypassed() || link.Get(t.Context(), []string{"k"}) != nil || link.Stats().Trips != 0 {
		t.Fatal("want Redis bypassed")
	}
	server.Do(t, "ACL", "SETUSER", "app", "on", ">secret", "~shingle:*", "+mget", "+set", "+del", "+ping")
	for deadline := time.Now().Add(time.Minute); link.Bypassed(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("it never connected")
		}
	}
	if _ = link.Close(); !strings.Contains(log.String(), "WRONGPASS") || strings.Contains(log.String(), "secret") {
		t.Errorf("the log is %q", log.String())
	}
}

func TestTheQueueIsBoundedAndSentOnClose(t *testing.T) {
	server := testenv.StartRedis(t)
	link := open(t, server.URL, &bytes.Buffer{})
	busy, release := make(chan struct{}), make(chan struct{})
	link.Enqueue(Write{Changes: func() []Change { close(busy); <-release; return nil }})
	<-busy
	for i := range 5 {
		link.Enqueue(Write{Bytes: queueBytes / 3, Changes: func() []Change {
			return []Change{{Key: fmt.Sprint(i), Value: []byte("v"), TTL: time.Hour}}
		}})
	}
	close(release)
	if _ = link.Close(); link.Stats().Dropped != 2 || server.Do(t, "DBSIZE").Val() != int64(3) {
		t.Errorf("got %+v", link.Stats())
	}
}
