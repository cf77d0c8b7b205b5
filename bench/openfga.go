package bench

import (
	_ "embed" // For the model.
	"fmt"
	"net/http"
	"os/exec"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
)

//go:embed openfga.json
var openFGAModel []byte

// tuplesQuery selects the drive's data as OpenFGA's tuples: user, relation, object.
const tuplesQuery = `
	SELECT 'user:*', 'suspended', 'org:' || id FROM orgs WHERE suspended
	UNION ALL SELECT 'org:' || org_id, 'org', 'user:' || id FROM users
	UNION ALL SELECT 'user:' || user_id, 'member', 'group:' || team_id FROM memberships
	UNION ALL SELECT 'group:' || id || '#member', 'member', 'group:' || parent_id FROM teams WHERE parent_id IS NOT NULL
	UNION ALL SELECT 'folder:' || parent_id, 'parent', 'folder:' || id FROM folders WHERE parent_id IS NOT NULL
	UNION ALL SELECT 'group:' || viewers_id || '#member', 'viewer', 'folder:' || id FROM folders
	UNION ALL SELECT 'user:' || user_id, 'shared', 'folder:' || folder_id FROM folder_shares
	UNION ALL SELECT 'user:' || owner_id, 'owner', 'doc:' || id FROM documents
	UNION ALL SELECT 'folder:' || folder_id, 'folder', 'doc:' || id FROM documents
	UNION ALL SELECT 'user:*', 'reader', 'doc:' || id FROM documents WHERE is_public
	UNION ALL SELECT 'user:' || user_id, 'reader', 'doc:' || document_id FROM document_readers`

// tupleRows, with a query for tuples in place of TUPLES, selects them as rows of OpenFGA's own table. Sending them through its write route would take many minutes.
const tupleRows = `
	SELECT $1::text, split_part(object, ':', 1), split_part(object, ':', 2), relation, who,
		CASE WHEN who ~ '[#*]' THEN 'userset' ELSE 'user' END, lpad((row_number() OVER ())::text, 26, '0'), now(), ''
	FROM (TUPLES) tuples (who, relation, object)`

var tupleColumns = []string{"store", "object_type", "object_id", "relation", "_user", "user_type", "ulid", "inserted_at", "condition_name"}

// openFGACaches keeps all that the warm-up reads, for as long as Shingle's cache does.
var openFGACaches = []string{
	"--check-query-cache-enabled", "--check-query-cache-ttl=1h", "--check-iterator-cache-enabled", "--check-iterator-cache-ttl=1h",
	"--check-cache-limit=1000000",
}

// openFGA is the OpenFGA program with a copy of an example's data, in its own database on the same Postgres.
type openFGA struct {
	program, dsn   string
	storeID, model string
}

func (r *suite) loadOpenFGA(t testing.TB, name string, model []byte, source, tuples string) *openFGA {
	t.Helper()
	r.progress("copying the %s into OpenFGA", name)
	db := r.postgres.NewDatabase(t)
	f := &openFGA{program: r.openFGA, dsn: db.DSN}
	if output, err := exec.Command(f.program, "migrate", "--datastore-engine=postgres", "--datastore-uri="+db.DSN).CombinedOutput(); err != nil {
		t.Fatalf("openfga migrate: %v\n%s", err, output)
	}
	server := f.start(t, db.DSN).process
	f.storeID = callFor[struct{ ID string }](t, server, "/stores", fmt.Appendf(nil, `{"name": %q}`, name)).ID
	f.model = callFor[struct {
		ID string `json:"authorization_model_id"`
	}](t, server, "/stores/"+f.storeID+"/authorization-models", model).ID

	rows := must(connect(t, source).Query(t.Context(), strings.Replace(tupleRows, "TUPLES", tuples, 1), f.storeID))(t)
	defer rows.Close()
	// Building the indexes afterwards takes a fraction of the time.
	conn := connect(t, db.DSN)
	indexes := column(t, conn, "SELECT pg_get_indexdef(indexrelid) FROM pg_index WHERE indrelid = 'tuple'::regclass AND NOT indisprimary")
	db.Exec(t, "DROP INDEX "+column(t, conn, "SELECT string_agg(indexrelid::regclass::text, ', ') FROM pg_index WHERE indrelid = 'tuple'::regclass AND NOT indisprimary")[0])
	must(conn.CopyFrom(t.Context(), pgx.Identifier{"tuple"}, tupleColumns, rows))(t)
	db.Exec(t, "SET LOCAL maintenance_work_mem = '512MB'; "+strings.Join(indexes, "; "))
	db.Exec(t, "VACUUM ANALYZE")
	prewarm(t, db)
	return f
}

func (f *openFGA) start(t testing.TB, dsn string, flags ...string) endpoint {
	t.Helper()
	address := freeAddress(t)
	cmd := exec.Command(f.program, append([]string{
		"run", "--http-addr=" + address, "--grpc-addr=" + freeAddress(t), "--metrics-enabled=false", "--playground-enabled=false",
		"--log-level=error", "--request-timeout=60s", "--datastore-engine=postgres", "--datastore-uri=" + dsn,
		// Its pool is as large as the load needs, and never shrinks.
		"--datastore-max-open-conns=32", "--datastore-min-open-conns=32", "--datastore-max-idle-conns=32",
	}, flags...)...)
	return endpoint{
		process: start(t, cmd, address, "/healthz"), method: http.MethodPost, path: "/stores/" + f.storeID + "/check",
		allow: `"allowed":true`, deny: `"allowed":false`,
		appendBody: func(dst []byte, p *pair) []byte {
			return fmt.Appendf(dst, `{"authorization_model_id":"%s","tuple_key":{"user":"user:%d","relation":"view","object":"doc:%d"}}`,
				f.model, p.user, p.document)
		},
	}
}

// openCold runs the warm-up although OpenFGA's caches are off, so that its planner has learnt and each connection has prepared its statements.
func (f *openFGA) openCold(t testing.TB, dsn string, w *workload) checker {
	t.Helper()
	server := f.start(t, dsn)
	server.load(t, "OpenFGA's warm-up", w.warmUp[:min(len(w.warmUp), 500)]).once(t)
	return server.connect(t)
}
