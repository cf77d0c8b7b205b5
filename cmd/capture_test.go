package cmd_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/shingle-authz/shingle/cmd"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

// captured is a database, a NATS and a configuration in which members of team 1 are allowed.
type captured struct {
	*testing.T
	db     *testenv.Database
	nats   *testenv.NATS
	config string
}

func newCaptured(t *testing.T) captured {
	c := captured{T: t, db: testenv.StartDatabaseServer(t, "postgres").NewDatabase(t), nats: testenv.StartNATS(t)}
	c.db.Exec(t, `CREATE TABLE users (id int); CREATE TABLE teams (id int); CREATE TABLE members (user_id int, team_id int);
		INSERT INTO users VALUES (1); INSERT INTO teams VALUES (1)`)
	dir := t.TempDir()
	c.config = filepath.Join(dir, "shingle.yaml")
	for name, text := range map[string]string{
		"schema":   "entity Team; entity User in Team; action read appliesTo { principal: User, resource: Team };",
		"policies": `permit (principal in Team::"1", action, resource);`,
		"shingle.yaml": fmt.Sprintf(`{schema: schema, policies: policies, cache_ttl: 1h, max_staleness: 1h, timeout: 1m, nats: %q,
sources: {app: {kind: postgres, dsn: %q, entities: {Team: {table: teams, id: id},
User: {table: users, id: id, parents: [{type: Team, table: members, from: user_id, value: team_id}]}}}}}`, c.nats.URL, c.db.DSN),
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return c
}

// run returns what a command printed, and then its error.
func (c captured) run(ctx context.Context, line string) string {
	var out bytes.Buffer
	if err := cmd.Run(ctx, append(strings.Fields(line), "--config", c.config), nil, &out, io.Discard); err != nil {
		out.WriteString("error: " + err.Error())
	}
	return out.String()
}

func (c captured) expect(line, part string) {
	c.Helper()
	if got := c.run(c.Context(), line); !strings.Contains(got, part) {
		c.Fatalf("%s: got %q, want %q", line, got, part)
	}
}

func (c captured) background(line string) (stop func()) {
	ctx, cancel := context.WithCancel(c.Context())
	var running sync.WaitGroup
	running.Go(func() {
		if got := c.run(ctx, line); got != "" {
			c.Errorf("%s: %s", line, got)
		}
	})
	c.Cleanup(running.Wait)
	return func() { cancel(); running.Wait() }
}

func (c captured) await(part string, look func() string) {
	c.Helper()
	for deadline := time.Now().Add(time.Minute); !strings.Contains(look(), part); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			c.Fatalf("got %q, want %q", look(), part)
		}
	}
}

// serve starts a gateway, and returns how to ask it about user 1.
func (c captured) serve(flags string) (ask func() string) {
	address := fmt.Sprint("127.0.0.1:", testenv.FreePort(c))
	c.background("serve --listen " + address + flags)
	client := &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	return func() string {
		const request = `{"principal": "User::\"1\"", "action": "Action::\"read\"", "resource": "Team::\"1\""}`
		answer, err := client.Post("http://"+address+"/v1/authorize", "application/json", strings.NewReader(request))
		if err != nil {
			return err.Error()
		}
		defer answer.Body.Close()
		body, _ := io.ReadAll(answer.Body)
		return string(body)
	}
}

func TestCommittedChangesReachTheGateways(t *testing.T) {
	c := newCaptured(t)
	c.expect("serve --listen 127.0.0.1:0 --capture", "run `shingle capture install`")
	c.expect("capture relay --nats embedded", "needs the URL of NATS")
	c.db.Exec(t, c.run(t.Context(), "capture sql"))
	c.expect("capture install", "app: installed")
	c.expect("capture status", "app: 4 waiting, the oldest for")
	status := func() string { return c.run(t.Context(), "capture status") }

	ask := c.serve("")
	stopRelay := c.background("capture relay")
	c.await("0 waiting", status)
	c.await(`"deny"`, ask)
	c.db.Exec(t, `INSERT INTO members VALUES (1, 1)`)
	c.await(`"allow"`, ask)

	c.nats.Kill()
	c.db.Exec(t, `DELETE FROM members`)
	c.expect("capture status", "app: 1 waiting")
	c.expect("capture status --format json", `{"source":"app","waiting":1,"oldest_seconds":`)
	c.nats.Start(t)
	c.await(`"deny"`, ask)
	c.await("0 waiting", status)

	stopRelay()
	c.db.Exec(t, `INSERT INTO members VALUES (1, 1)`)
	askRelaying := c.serve(" --capture")
	c.await(`"allow"`, ask)
	c.await(`"allow"`, askRelaying)
	c.db.Exec(t, `TRUNCATE members`)
	c.await(`"deny"`, ask)
	c.await(`"deny"`, askRelaying)

	c.db.Exec(t, `ALTER TABLE members DISABLE TRIGGER USER`)
	c.expect("capture status", "missing or disabled")
	c.db.Exec(t, `INSERT INTO members VALUES (1, 1)`)
	c.await(`"allow"`, ask)
	c.expect("capture install", "app: installed")
	c.await("0 waiting", status)
	c.await(`"allow"`, ask)
	c.db.Exec(t, `ALTER TABLE members ALTER team_id TYPE int USING 2`)
	c.await(`"deny"`, ask)

	c.db.Exec(t, `CREATE PUBLICATION everything FOR ALL TABLES`)
	c.expect("capture install", "give --allow-publication everything")
	c.expect("capture install --allow-publication everything", "app: installed")
	c.expect("capture uninstall", "nothing is left")
	c.expect("capture status", "not installed")
}
