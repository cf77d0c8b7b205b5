package released_test

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

type redisEntry struct {
	Key   string
	Value []byte
}

type slice struct {
	Request  string
	Entities json.RawMessage
}

// serveWithRedis gives the database a path that is the same in every run, since the path is part of each key.
func serveWithRedis(t *testing.T, p program) (gateway, *redis.Client) {
	t.Setenv("APP_DSN", "/proc/self/cwd/app.db")
	server := testenv.StartRedis(t)
	client := redis.NewClient(&redis.Options{Addr: server.Addr})
	t.Cleanup(func() { _ = client.Close() })
	return p.serve(t, "--redis", server.URL), client
}

func recordRedis(t *testing.T, p program, r release) {
	makeSQLite(t, "tables.sql", "rows.sql")
	g, client := serveWithRedis(t, p)
	request := func(user, doc string) string {
		return fmt.Sprintf(`{"principal": {"type": "User", "id": %q}, "action": "Action::\"read\"", "resource": {"type": "Doc", "id": %q}, `+
			`"context": {"device": {"type": "Device", "id": "pc"}}, "explain": true}`, user, doc)
	}
	var answers []slice
	for _, body := range []string{request("ann", "d1"), request("o'é: {x}", "d1"), request("bo", "d2"), request(strings.Repeat("absent", 40), "d3")} {
		answers = append(answers, slice{body, ask[slice](t, g, "/v1/slice", body).Entities})
	}
	// Writes are queued, so the others are done once that of a last request is.
	ask[slice](t, g, "/v1/slice", request("last", "d3"))
	testenv.Eventually(t, "all is written", func() bool { return len(client.Keys(t.Context(), "*:last").Val()) > 0 })
	var entries []redisEntry
	for _, key := range slices.Sorted(slices.Values(client.Keys(t.Context(), "*").Val())) {
		entries = append(entries, redisEntry{key, must(client.Get(t.Context(), key).Bytes())})
	}
	writeLines(t, r, "redis.jsonl", entries)
	writeLines(t, r, "redis-slices.jsonl", answers)
}

// datedNow returns the entry's value as if it had just been read from the source, or else it would have expired.
// It follows the released layout, and shares no code with the cache: only the dates and the checksum change.
func datedNow(t *testing.T, entry redisEntry) []byte {
	const headerSize, shapeSize = 5, 8 // The header is a version byte and a checksum.
	value := slices.Clone(entry.Value)
	body := bytes.NewBuffer(value[headerSize:])
	number := func(from *bytes.Buffer) int { return int(must(binary.ReadUvarint(from))) }
	for body.Len() > 0 {
		item := bytes.NewBuffer(body.Next(number(body)))
		item.Next(number(item)) // the entity's type
		item.Next(number(item)) // its id
		item.Next(shapeSize)
		for range 3 { // the stream, the sequence and the time of the last event
			number(item)
		}
		now := binary.AppendVarint(nil, time.Now().UnixNano())
		if _, size := binary.Varint(item.Bytes()); size != len(now) {
			t.Fatalf("%s: the date of an item takes %d bytes, want %d", entry.Key, size, len(now))
		}
		copy(item.Bytes(), now)
	}
	binary.LittleEndian.PutUint32(value[1:], crc32.ChecksumIEEE(append([]byte(entry.Key), value[headerSize:]...)))
	return value
}

func TestAWarmRedisStaysWarm(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("the recorded keys name a database under Linux's /proc")
	}
	eachRelease(t, recordRedis, func(t *testing.T, r release) {
		makeSQLite(t, "tables.sql") // With no rows, a right answer can only come from Redis.
		g, client := serveWithRedis(t, today)
		for _, entry := range readLines[redisEntry](t, r, "redis.jsonl") {
			noError(t, client.Set(t.Context(), entry.Key, datedNow(t, entry), time.Hour).Err())
		}
		for _, want := range readLines[slice](t, r, "redis-slices.jsonl") {
			got := ask[struct{ Entities, Explain json.RawMessage }](t, g, "/v1/slice", want.Request)
			if !slices.Equal(got.Entities, want.Entities) || strings.Contains(string(got.Explain), `"from":"source"`) {
				t.Errorf("%s\n got %s\nwant %s\n%s", want.Request, got.Entities, want.Entities, got.Explain)
			}
		}
	})
}

// A server's identity is hashed into each Redis key. It holds the port, so it cannot be recorded.
func TestADatabaseServerKeepsItsIdentity(t *testing.T) {
	port := testenv.FreePort(t) // Open does not connect.
	for _, c := range []struct {
		dialect   sqldialect.Dialect
		dsn, want string
	}{
		{sqldialect.Postgres, "postgres://ann:pw@127.0.0.1:%d/app?sslmode=disable", `["127.0.0.1" "%d" "app" "ann" "" ""]`},
		{sqldialect.Postgres, "host=127.0.0.1 port=%d dbname=app user=ann search_path=a options='-c b=c'", `["127.0.0.1" "%d" "app" "ann" "a" "-c b=c"]`},
		{sqldialect.MySQL, "mysql://ann:pw@127.0.0.1:%d/app", `["127.0.0.1:%d" "app" "ann"]`},
		{sqldialect.MySQL, "ann:pw@tcp(127.0.0.1:%d)/app", `["127.0.0.1:%d" "app" "ann"]`},
	} {
		db, err := sqldb.Open(sqldb.Options{Dialect: c.dialect, DSN: fmt.Sprintf(c.dsn, port)})
		noError(t, err)
		if db.Close(); db.Identity() != fmt.Sprintf(c.want, port) {
			t.Errorf("%s is %s, and was %s", c.dsn, db.Identity(), c.want)
		}
	}
}
