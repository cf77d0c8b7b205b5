package capture

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
	"go.yaml.in/yaml/v3"

	"github.com/shingle-authz/shingle/internal/events/ledger"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

var databases testenv.Databases

func TestMain(m *testing.M) { goleak.VerifyTestMain(databases.Around(m)) }

const tables = `
CREATE TABLE users (id int PRIMARY KEY, name text, city text, prefs json, boss int, seen_at timestamptz, deleted_at timestamptz);
CREATE TABLE teams (id text PRIMARY KEY);
CREATE TABLE members (user_id int REFERENCES users ON DELETE CASCADE ON UPDATE CASCADE, team_id text, note text);
CREATE TABLE user_tags (user_id int, key text, value text);
INSERT INTO users (id) VALUES (1), (2), (3);`

const mapping = `
User:
  table: users
  id: id
  where: deleted_at IS NULL
  attrs: {name: name, prefs: prefs, home: {fields: {city: city}}}
  tags: {table: user_tags, from: user_id, key: key, value: value}
  parents: [{type: Team, table: members, from: user_id, value: team_id}, {type: User, column: boss}]
Team:
  table: teams
  id: id
  attrs: {members: {table: members, from: team_id, value: user_id}}`

func blocks(t testing.TB, text string) map[string]yaml.Node {
	t.Helper()
	var parsed map[string]yaml.Node
	if err := yaml.Unmarshal([]byte(text), &parsed); err != nil {
		t.Fatal(err)
	}
	return parsed
}

func newSource(t testing.TB, dsn, entities string) *Source {
	t.Helper()
	text := fmt.Sprintf("app:\n  kind: postgres\n  dsn: %q\n  entities:%s", dsn, strings.ReplaceAll(entities, "\n", "\n    "))
	sources, err := Sources(blocks(t, text), Selection{Namespace: "default"})
	if err != nil {
		t.Fatal(err)
	}
	return sources[0]
}

// site is a database with capture installed, and nothing waiting.
type site struct {
	*testenv.Database
	t          *testing.T
	source     *Source
	notes      string
	lookupTime time.Duration // of its relays, if it is set
}

func newSite(t *testing.T, tables, entities string, options Options) *site {
	t.Helper()
	db := databases.New(t, "postgres")
	db.Exec(t, tables)
	s := &site{Database: db, t: t, source: newSource(t, db.DSN, entities)}
	s.install(options)
	s.drain()
	return s
}

func (s *site) install(options Options) {
	s.t.Helper()
	plan, err := s.source.Plan(s.t.Context(), options)
	if err == nil {
		err = plan.Install(s.t.Context())
	}
	if err != nil {
		s.t.Fatal(err)
	}
	s.notes = strings.Join(plan.Notes, "\n")
}

func (s *site) relay(publish func(context.Context, ledger.Event) error) *relay {
	r := newRelay(s.source, Outlet{Publish: publish, Connected: func() bool { return true }}, slog.New(slog.DiscardHandler))
	r.lookupTime = cmp.Or(s.lookupTime, batchTimeout)
	return r
}

// publishBatch publishes one batch, as a new relay.
func (s *site) publishBatch(publish func(context.Context, ledger.Event) error) error {
	conn, err := s.source.connect(s.t.Context(), nil)
	if err != nil {
		return err
	}
	defer disconnect(conn)
	r := s.relay(publish)
	r.prepareLookups(s.t.Context(), conn)
	_, err = r.publishBatch(s.t.Context(), conn)
	return err
}

// drain describes the event of one batch.
func (s *site) drain() (described string) {
	s.t.Helper()
	if err := s.publishBatch(func(_ context.Context, event ledger.Event) error { described = describe(event); return nil }); err != nil {
		s.t.Fatal(err)
	}
	return described
}

func describe(event ledger.Event) string {
	var names []string
	for _, name := range event.Types {
		names = append(names, string(name)+":*")
	}
	for _, uid := range event.UIDs {
		names = append(names, string(uid.Type)+":"+string(uid.ID))
	}
	slices.Sort(names)
	return strings.Join(names, " ")
}

// play runs each statement, and expects the event that follows it in the list.
func (s *site) play(steps ...string) {
	s.t.Helper()
	for step := range slices.Chunk(steps, 2) {
		s.Exec(s.t, step[0])
		s.expect(step[0], step[1])
	}
}

func (s *site) expect(after, want string) {
	s.t.Helper()
	if got := s.drain(); got != want {
		s.t.Errorf("after %s:\n got %.200q\nwant %q", after, got, want)
	}
}

func wantError(t testing.TB, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want %q", err, text)
	}
}

func receive[T any](t testing.TB, from <-chan T) T {
	t.Helper()
	select {
	case value := <-from:
		return value
	case <-time.After(time.Minute):
		t.Fatal("nothing came")
		panic("unreachable")
	}
}
