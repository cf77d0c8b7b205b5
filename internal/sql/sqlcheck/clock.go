package sqlcheck

import (
	"fmt"
	"regexp"
	"slices"

	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// readsClock matches the ways in which the three databases tell the time. Some functions do so only when given no argument, or just one.
var readsClock = regexp.MustCompile(`(?i)\b(now|sysdate|curdate|curtime|timeofday|(statement|clock|transaction)_timestamp)\s*\(` +
	`|\b(current_(timestamp|date|time)|localtime(stamp)?|utc_(timestamp|date|time))\b` +
	`|\b(unix_timestamp|unixepoch|julianday|datetime|date)\s*\(\s*\)|\bage\s*\([^,()]*\)|'(now|today|tomorrow|yesterday)'`)

// Clock finds the conditions and expressions that read the time. Their value changes with no write, so no event tells a cache.
func Clock(config sqlmap.Config) []Finding {
	var found []Finding
	for _, reading := range config.Readings() {
		look := func(key, sql string) {
			if !readsClock.MatchString(sql) {
				return
			}
			finding := Finding{Warning, fmt.Sprintf("`%s`: the `%s` %.200q reads the clock, so a cache may keep its old result until the TTL ends. "+
				"Write `until: COLUMN` or `since: COLUMN`, which no cache outlives", reading.Type, key, sql)}
			if !slices.Contains(found, finding) {
				found = append(found, finding)
			}
		}
		for _, scan := range reading.Scans {
			look("where", scan.Where)
		}
		for _, term := range reading.Leaves() {
			look("expr", term.Expr)
		}
	}
	return found
}
