package testenv

import (
	"regexp"
	"strconv"
	"strings"
	"testing"
)

var psqlOnly = regexp.MustCompile(`(?m)^.*\\gset$|^VACUUM.*$`)

// BuildDrive runs examples/drive/postgres.sql, given as its text, without psql.
func (d *Database) BuildDrive(t testing.TB, script string, documents int) {
	t.Helper()
	script = psqlOnly.ReplaceAllString(script, "")
	for name, share := range map[string]int{":docs": 1, ":users": 10, ":folders": 20, ":groups": 100, ":orgs": 1000} {
		script = strings.ReplaceAll(script, name, strconv.Itoa(documents/share))
	}
	// With few documents the example would have no suspended organisation, and so never meet the forbid.
	d.Exec(t, script+"UPDATE orgs SET suspended = true WHERE id = 3 AND NOT EXISTS (SELECT FROM orgs WHERE suspended)")
	d.Exec(t, "VACUUM ANALYZE")
}
