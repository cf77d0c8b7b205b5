package released_test

import (
	"encoding/json"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/internal/testenv"
)

func startPostgres(t *testing.T) *testenv.Database {
	db := testenv.StartDatabaseServer(t, "postgres").NewDatabase(t)
	db.Exec(t, string(must(os.ReadFile("tables.sql")))+string(must(os.ReadFile("rows.sql"))))
	t.Setenv("APP_KIND", "postgres")
	t.Setenv("APP_DSN", db.DSN)
	return db
}

func TestAnInstalledCaptureGoesOnWorking(t *testing.T) {
	eachRelease(t, func(t *testing.T, p program, r release) {
		startPostgres(t)
		r.write(t, "capture.sql", []byte(p.output(t, "capture", "sql")))
	}, func(t *testing.T, r release) {
		db, p := startPostgres(t), program(today)
		db.Exec(t, string(r.read("capture.sql")))
		// The release's own triggers write the rows of the change table.
		db.Exec(t, `DELETE FROM shingle_default_app.changes; UPDATE users SET banned = false WHERE banned; TRUNCATE readers`)
		if status := p.output(t, "capture", "status", "--format", "text"); !strings.Contains(status, "2 waiting") {
			t.Errorf("the status is %s", status)
		}
		t.Run("relaying", func(t *testing.T) {
			url, js := startNATS(t)
			p.serve(t, "--nats", url, "--capture")
			var last uint64
			var published []message
			testenv.Eventually(t, "the changes are published", func() bool {
				published = slices.DeleteFunc(messagesAfter(t, js, eventStream, &last), func(m message) bool { return string(m.Data) == `{"all":true}` })
				return len(published) > 0
			})
			var event struct {
				UIDs  []struct{ Type, ID string }
				Types []string
			}
			noError(t, json.Unmarshal(published[0].Data, &event))
			if !slices.Equal(event.UIDs, []struct{ Type, ID string }{{"User", "o'é: {x}"}}) || !slices.Equal(event.Types, []string{"Doc"}) {
				t.Errorf("published %s", published[0].Data)
			}
		})

		db.Exec(t, `DELETE FROM members WHERE user_id = 'bo'`)
		p.output(t, "capture", "install")
		p.output(t, "capture", "status")
		var kept int
		noError(t, db.DB.QueryRowContext(t.Context(), `SELECT count(*) FROM shingle_default_app.changes WHERE id = 'bo'`).Scan(&kept))
		if kept != 1 {
			t.Errorf("installing again kept %d rows of a waiting change", kept)
		}
	})
}
