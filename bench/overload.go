package bench

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

const (
	slowLists = 12
	// overloadPool is small, so that five times the database's capacity leaves the processor idle.
	overloadPool = 4
)

// The database is slow by sleeping: 20 ms for a document, and the given time for the one report.
const overloadTables = `
CREATE FUNCTION slowly(id int, seconds float8) RETURNS boolean STABLE LANGUAGE plpgsql AS $$ BEGIN PERFORM pg_sleep(seconds); RETURN true; END $$;
CREATE TABLE users (id int PRIMARY KEY, open boolean NOT NULL);
CREATE TABLE documents (id int PRIMARY KEY);
CREATE TABLE reports (id int PRIMARY KEY);
INSERT INTO users VALUES (1, true);
INSERT INTO documents SELECT generate_series(1, 100000);
INSERT INTO reports VALUES (1);
ANALYZE`

const overloadConfig = `
schema: schema.cedarschema
policies: policies.cedar
sources:
  app:
    kind: postgres
    dsn: %q
    max_connections: %d
    entities:
      User: { table: users, id: id, attrs: { open: open } }
      Document: { table: documents, id: id, attrs: { open: { expr: "slowly(id, 0.02)" } } }
      Report: { table: reports, id: id, attrs: { open: { expr: "slowly(id, %f)" } } }
`

// sleepyGateway is a gateway on that database.
type sleepyGateway struct {
	process
	client    *http.Client
	documents atomic.Int64 // how many have been asked for
}

// timedAnswer has the status 0 if the request got none.
type timedAnswer struct {
	status int
	took   time.Duration
	ended  time.Time
}

func measureOverload(t testing.TB, r *suite) {
	db := r.postgres.NewDatabase(t)
	db.Exec(t, overloadTables)
	r.measureSlowLists(t, r.startSleepyGateway(t, db.DSN, 10))
	for _, consistency := range []string{"cached", "fresh"} {
		r.measureFlood(t, r.startSleepyGateway(t, db.DSN, overloadPool), consistency)
	}
}

func (r *suite) startSleepyGateway(t testing.TB, dsn string, pool int) *sleepyGateway {
	t.Helper()
	dir, address := t.TempDir(), freeAddress(t)
	for name, text := range map[string]string{
		"schema.cedarschema": `entity User, Document, Report { open: Bool }; action view appliesTo { principal: User, resource: [User, Document, Report] };`,
		"policies.cedar":     `permit (principal, action, resource) when { resource.open };`,
		"shingle.yaml":       fmt.Sprintf(overloadConfig, dsn, pool, r.turnLength.Seconds()/2),
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	cmd := exec.Command(r.shingle, "serve", "--config", filepath.Join(dir, "shingle.yaml"), "--listen", address)
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 2048}}
	t.Cleanup(client.CloseIdleConnections)
	return &sleepyGateway{process: start(t, cmd, address, "/readyz"), client: client}
}

func (g *sleepyGateway) ask(path, resource, consistency string) timedAnswer {
	body := fmt.Sprintf(`{"principal":"User::\"1\"","action":"Action::\"view\"","resource":%s,"consistency":%q}`, resource, consistency)
	began := time.Now()
	response, err := g.client.Post("http://"+g.address+path, "application/json", strings.NewReader(body))
	if err != nil {
		return timedAnswer{}
	}
	defer func() { _ = response.Body.Close() }()
	_, _ = io.Copy(io.Discard, response.Body)
	return timedAnswer{response.StatusCode, time.Since(began), time.Now()}
}

func (g *sleepyGateway) askNewDocument(consistency string) timedAnswer {
	return g.ask("/v1/authorize", fmt.Sprintf(`{"type":"Document","id":"%d"}`, g.documents.Add(1)), consistency)
}

// repeatFor keeps some clients asking, one request after another, and returns the times of the answers.
func repeatFor(t testing.TB, span time.Duration, clients int, ask func() timedAnswer) (times []time.Duration) {
	var mutex sync.Mutex
	var running sync.WaitGroup
	began := time.Now()
	for range clients {
		running.Go(func() {
			for more := true; more; more = time.Since(began) < span {
				answer := ask()
				if answer.status != http.StatusOK {
					t.Errorf("got the status %d", answer.status)
					return
				}
				mutex.Lock()
				times = append(times, answer.took)
				mutex.Unlock()
			}
		})
	}
	running.Wait()
	return times
}

func (r *suite) measureSlowLists(t testing.TB, g *sleepyGateway) {
	r.progress("checks beside %d slow lists", slowLists)
	check := func() timedAnswer { return g.ask("/v1/authorize", `{"type":"User","id":"1"}`, "fresh") }
	alone := repeatFor(t, r.turnLength, 1, check)
	var lists sync.WaitGroup
	lists.Go(func() {
		repeatFor(t, 3*r.turnLength, slowLists, func() timedAnswer { return g.ask("/v1/list", `{"type":"Report"}`, "cached") })
	})
	beside := repeatFor(t, 3*r.turnLength, 1, check)
	if lists.Wait(); t.Failed() {
		return
	}
	r.addTarget("A fresh check: beside twelve slow lists ÷ alone", atMost(1.5), uniform, ratio(quantile(beside, 0.5), quantile(alone, 0.5)))
	r.addTarget("The slowest such check ÷ one list's statement", atMost(0.2), uniform, ratio(slices.Max(beside), r.turnLength/2))
}

// measureFlood sends cold checks at five times the database's capacity, however many are still unanswered.
func (r *suite) measureFlood(t testing.TB, g *sleepyGateway, consistency string) {
	r.progress("five times the database's capacity, %s", consistency)
	began := time.Now()
	served := repeatFor(t, 2*r.turnLength, 2*overloadPool, func() timedAnswer { return g.askNewDocument("fresh") })
	capacity, span := float64(len(served))/time.Since(began).Seconds(), 12*r.turnLength

	answers := make([]timedAnswer, int(5*capacity*span.Seconds()))
	var running sync.WaitGroup
	began = time.Now()
	for i := range answers {
		time.Sleep(time.Until(began.Add(span * time.Duration(i) / time.Duration(len(answers)))))
		running.Go(func() { answers[i] = g.askNewDocument(consistency) })
	}
	running.Wait()

	useful, times := 0.0, map[int][]time.Duration{}
	for _, answer := range answers {
		times[answer.status] = append(times[answer.status], answer.took)
		if answer.status == http.StatusOK && answer.ended.Sub(began) <= span {
			useful++
		}
	}
	name := "At five times a database's capacity, " + consistency + ": "
	answered, refused := times[http.StatusOK], times[http.StatusServiceUnavailable]
	r.addTarget(name+"answers a second ÷ capacity", atLeast(0.8), uniform, useful/span.Seconds()/capacity)
	r.addTarget(name+"% that get neither an answer nor a 503", atMost(1), uniform, 100*float64(len(answers)-len(answered)-len(refused))/float64(len(answers)))
	if len(answered) > 0 && len(refused) > 0 {
		r.addNote(name+"median time of an answer; p99 of a refusal", uniform, formatTime(quantile(answered, 0.5))+"; "+formatTime(quantile(refused, 0.99)))
	}
	if after := g.askNewDocument(consistency); after.status != http.StatusOK {
		t.Errorf("after the overload a check got the status %d", after.status)
	}
}
