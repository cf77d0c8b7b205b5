package sqldb

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

const beginSnapshot = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"

var binaryResults = []int16{pgx.BinaryFormatCode}

type postgresPool struct {
	pool *pgxpool.Pool
	// beginSQL starts a transaction. Behind a pooler it also carries the settings, which a session may not keep.
	beginSQL []Statement
	pooler   bool
	// testFailed is when testPooler last failed.
	testFailed atomic.Pointer[time.Time]
}

func openPostgres(options Options) (pool, address, error) {
	config, err := PostgresConfig("dsn", options.DSN)
	if err != nil {
		return nil, address{}, err
	}
	config.MaxConns = int32(min(options.MaxConnections, math.MaxInt32))
	config.ShouldPing = func(context.Context, pgxpool.ShouldPingParams) bool { return false }
	config.MaxConnLifetimeJitter = config.MaxConnLifetime / 10
	config.ConnConfig.ConnectTimeout = cmp.Or(config.ConnConfig.ConnectTimeout, options.Timeout)
	target, session := config.ConnConfig, config.ConnConfig.RuntimeParams
	identity := fmt.Sprintf("%q", []string{target.Host, fmt.Sprint(target.Port), target.Database, target.User, session["search_path"], session["options"]})
	if session["application_name"] == "" {
		session["application_name"] = "shingle"
	}
	p := &postgresPool{beginSQL: []Statement{{SQL: beginSnapshot, FixedTypes: true}}, pooler: options.Pooler}
	for _, setting := range postgresSettings(options.Timeout, session["row_security"] == "on") {
		if p.pooler {
			p.beginSQL = append(p.beginSQL, Statement{SQL: fmt.Sprintf("SET LOCAL %s = '%s'", setting[0], setting[1]), FixedTypes: true})
		} else {
			session[setting[0]] = setting[1]
		}
	}
	if p.pooler {
		delete(session, "row_security")
	} else {
		config.AfterConnect = setUpSession
	}
	p.pool, err = pgxpool.NewWithConfig(context.Background(), config)
	return p, address{identity, target.Password}, err
}

// setUpSession runs on a connection that is not meant to go through a pooler.
func setUpSession(ctx context.Context, conn *pgx.Conn) error {
	// repeat() makes the server allocate and free one large block, after which glibc keeps twice that much memory for reuse. Without it,
	// glibc may return memory to the kernel after each nested statement and ask for it again, which nearly doubles the statement's time.
	results, err := conn.PgConn().Exec(ctx, "SELECT current_setting('plan_cache_mode'), length(repeat('x', 1000000))").ReadAll()
	if err != nil {
		return err
	}
	if string(results[0].Rows[0][0]) != "force_generic_plan" {
		return fmt.Errorf("the settings that were sent on connecting did not reach the server; %w", ErrPooler)
	}
	// The check above shows that no pooler shares this session, so these settings affect no other client.
	return conn.PgConn().Exec(ctx, "SET default_transaction_read_only = on; "+planSettings(false)).Close()
}

// planSettings returns a statement that tunes the planner for lookups, for one transaction if local is set.
// By its default costs, Postgres would read all of a table of 400 rows to find one, again for each row of a page.
// From version 14 it would also keep the rows of each lookup in case its key comes again, which doubles the time of a count.
func planSettings(local bool) string {
	return fmt.Sprintf(`SELECT set_config('random_page_cost', '1.1', %[1]t),
  CASE WHEN current_setting('enable_memoize', true) IS NOT NULL THEN set_config('enable_memoize', 'off', %[1]t) END`, local)
}

// postgresSettings returns the settings that are sent on connecting. default_transaction_read_only is set later,
// because with it target_session_attrs would take every server for a standby.
func postgresSettings(timeout time.Duration, rowSecurity bool) [][2]string {
	return [][2]string{
		// With this off, a row that a policy would hide is an error and not an absent entity.
		{"row_security", strconv.FormatBool(rowSecurity)},
		{"statement_timeout", strconv.FormatInt(min(max(timeout.Milliseconds(), 1), math.MaxInt32), 10)},
		{"default_transaction_isolation", "repeatable read"},
		// Planning a lookup, let alone compiling it, costs many times more than running it.
		{"plan_cache_mode", "force_generic_plan"},
		{"jit", "off"},
		{"max_parallel_workers_per_gather", "0"},
	}
}

func (p *postgresPool) reset() { p.pool.Reset() }
func (p *postgresPool) close() { p.pool.Close() }

func (p *postgresPool) classify(err error) failureKind {
	server, answered := errors.AsType[*pgconn.PgError](err)
	switch {
	case errors.Is(err, ErrRefused):
		return refusedStatement
	case !answered || server.SeverityUnlocalized == "FATAL" || server.SeverityUnlocalized == "PANIC" || p.poolerStoppedPreparing(server):
		return lostConnection
	case server.Code == "57014":
		return timedOut
	case server.Code == "42501": // a missing privilege, or row-level security
		return deniedStatement
	case slices.ContainsFunc([]string{"42", "22", "3F", "0A"}, func(class string) bool { return strings.HasPrefix(server.Code, class) }):
		return refusedStatement
	}
	return otherFailure
}

func (p *postgresPool) acquire(ctx context.Context) (connection, error) {
	conn, err := p.pool.Acquire(ctx)
	if err != nil {
		return nil, p.addConnectHint(err)
	}
	c := &postgresConn{postgresPool: p, held: conn, conn: conn.Conn().PgConn()}
	const key = "prepared"
	var seen bool
	if c.prepared, seen = c.conn.CustomData()[key].(*preparedNames); !seen {
		c.prepared = newPreparedNames()
		c.conn.CustomData()[key] = c.prepared
	}
	return c, nil
}

// addConnectHint adds the likely cause to an error in which the server refuses the settings that were sent on connecting.
func (p *postgresPool) addConnectHint(err error) error {
	switch text := err.Error(); {
	case !p.pooler && strings.Contains(text, "unsupported startup parameter"):
		return fmt.Errorf("%w; %w", err, ErrPooler)
	case strings.Contains(text, `unrecognized configuration parameter "plan_cache_mode"`), strings.Contains(text, `unrecognized configuration parameter "jit"`):
		return fmt.Errorf("the server is older than Postgres 12, and Shingle needs Postgres %d or later: %w", oldestPostgres, err)
	}
	return err
}

// preparedNames remembers what one connection has prepared.
type preparedNames struct {
	bySQL   *simplelru.LRU[string, string]
	issued  int
	dropped []string // still to be deallocated
	support poolerSupport
}

func newPreparedNames() *preparedNames {
	p := &preparedNames{}
	p.bySQL, _ = simplelru.NewLRU(preparedPerConnection, func(_, name string) { p.dropped = append(p.dropped, name) })
	return p
}

type postgresConn struct {
	*postgresPool
	held          *pgxpool.Conn
	conn          *pgconn.PgConn
	prepared      *preparedNames
	inTransaction bool
}

func (c *postgresConn) begin(ctx context.Context) error {
	if err := c.testPooler(ctx); err != nil {
		return err
	}
	c.inTransaction = true
	_, err := c.runPipeline(ctx, c.beginSQL)
	return err
}

func (c *postgresConn) rollback(ctx context.Context) error {
	return c.conn.Exec(ctx, "ROLLBACK").Close()
}

// release leaves it to pgxpool to drop a connection that is closed, busy or in a transaction.
func (c *postgresConn) release(reusable bool) {
	if !reusable {
		_ = c.conn.Conn().Close()
		_ = c.conn.Close(context.Background())
	}
	c.held.Release()
}

func (c *postgresConn) Read(ctx context.Context, statements ...Statement) ([][]Row, error) {
	if !c.pooler || c.inTransaction {
		return c.runPipeline(ctx, statements)
	}
	if err := c.testPooler(ctx); err != nil {
		return nil, err
	}
	commit := Statement{SQL: "COMMIT", FixedTypes: true}
	sent, places := slices.Clone(c.beginSQL), make([]int, len(statements))
	if isLong(ctx) { // A check would lose more time to this statement than it could gain.
		sent = append(sent, Statement{SQL: planSettings(true), FixedTypes: true})
	}
	for i, statement := range statements {
		if statement.NewSnapshot && i > 0 {
			sent = append(append(sent, commit), c.beginSQL...)
		}
		statement.NewSnapshot = false
		places[i], sent = len(sent), append(sent, statement)
	}
	results, err := c.runPipeline(ctx, append(sent, commit))
	if err != nil {
		return nil, err
	}
	for i, place := range places {
		results[i] = results[place]
	}
	return results[:len(statements)], nil
}

// runPipeline sends everything at once, so that even a statement that is new to the connection takes one round trip.
func (c *postgresConn) runPipeline(ctx context.Context, statements []Statement) ([][]Row, error) {
	pipeline := c.conn.StartPipeline(ctx)
	for _, name := range c.prepared.dropped {
		pipeline.SendDeallocate(name)
	}
	c.prepared.dropped = nil
	syncs := 1
	for i, statement := range statements {
		if statement.NewSnapshot && i > 0 && !c.inTransaction {
			pipeline.SendPipelineSync() // It ends the implicit transaction.
			syncs++
		}
		c.send(pipeline, statement)
	}
	results, err := receive(pipeline, statements, syncs)
	if closeErr := pipeline.Close(); err == nil {
		err = closeErr
	}
	if err != nil {
		// They may never have been prepared, or no longer fit the tables.
		for _, statement := range statements {
			c.prepared.bySQL.Remove(statement.SQL)
		}
	}
	return results, err
}

func (c *postgresConn) send(pipeline *pgconn.Pipeline, statement Statement) {
	params := make([][]byte, len(statement.Args))
	for i, arg := range statement.Args {
		if text, isText := arg.(string); isText {
			params[i] = []byte(text)
		} else {
			params[i] = fmt.Append(nil, arg)
		}
	}
	if !c.mayPrepare(statement) {
		pipeline.SendQueryParams(statement.SQL, params, nil, nil, binaryResults)
		return
	}
	name, known := c.prepared.bySQL.Get(statement.SQL)
	if !known {
		c.prepared.issued++
		// With the digest, not even a pooler that mixes up its clients' names can run another statement in this one's place.
		name = fmt.Sprintf("shingle%d_%.16x", c.prepared.issued, sha256.Sum256([]byte(statement.SQL)))
		c.prepared.bySQL.Add(statement.SQL, name)
		pipeline.SendPrepare(name, statement.SQL, nil)
	}
	pipeline.SendQueryPrepared(name, params, nil, binaryResults)
}

func receive(pipeline *pgconn.Pipeline, statements []Statement, syncs int) ([][]Row, error) {
	if err := pipeline.Sync(); err != nil {
		return nil, err
	}
	results := make([][]Row, 0, len(statements))
	for {
		next, err := pipeline.GetResults()
		if err != nil {
			return nil, err
		}
		switch next := next.(type) {
		case *pgconn.ResultReader:
			if len(results) == len(statements) {
				return nil, errors.New("the server sent a result that no statement asked for")
			}
			rows, err := readBinaryRows(next, statements[len(results)].Arena)
			if err != nil {
				return nil, err
			}
			results = append(results, rows)
		case *pgconn.PipelineSync, nil:
			if syncs--; syncs > 0 {
				continue
			}
			if len(results) != len(statements) {
				return nil, fmt.Errorf("the server answered %d of %d statements", len(results), len(statements))
			}
			return results, nil
		}
	}
}

func readBinaryRows(result *pgconn.ResultReader, arena *Arena) ([]Row, error) {
	var rows []Row
	reader := binaryReader{arena: cmp.Or(arena, &Arena{})}
	for reader.err == nil && result.NextRow() {
		row := reader.arena.take(len(result.Values()))
		for i, value := range result.Values() {
			if value != nil {
				reader.decode(&row[i], result.FieldDescriptions()[i].DataTypeOID, value)
			}
		}
		rows = append(rows, row)
	}
	if _, err := result.Close(); err != nil {
		return nil, err
	}
	return rows, reader.err
}
