package released_test

import (
	"encoding/json"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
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
			var uids []struct{ Type, ID string }
			var types []string
			await := func(what string, published func() bool) {
				testenv.Eventually(t, what+" is published", func() bool {
					for _, m := range messagesAfter(t, js, eventStream, &last) {
						var event struct {
							UIDs  []struct{ Type, ID string }
							Types []string
						}
						noError(t, json.Unmarshal(m.Data, &event))
						uids, types = append(uids, event.UIDs...), append(types, event.Types...)
					}
					return published()
				})
			}
			hasUser := func(id string) bool { return slices.Contains(uids, struct{ Type, ID string }{"User", id}) }
			// A relay that starts may invalidate whole types, which covers the waiting rows too.
			await("what was waiting", func() bool {
				return slices.Contains(types, "Doc") && (hasUser("o'é: {x}") || slices.Contains(types, "User"))
			})
			db.Exec(t, `UPDATE users SET banned = true WHERE id = 'ann'`)
			await("a change to one user", func() bool { return hasUser("ann") })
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
