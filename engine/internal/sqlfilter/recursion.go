package sqlfilter

import (
	"fmt"
	"strings"
)

// recursion returns a subquery for the seed's rows and all that repeating the step adds to them.
func (t *translator) recursion(seed string, step func(found string) string) string {
	stages := make([]string, max(t.Stages, 1))
	for i := range stages {
		found := t.newAlias()
		stages[i] = fmt.Sprintf("%s AS (%s UNION %s)", found, seed, step(found))
		seed = "SELECT * FROM " + found
	}
	walk := fmt.Sprintf("(WITH RECURSIVE %s %s)", strings.Join(stages, ", "), seed)
	t.walks = append(t.walks, walk)
	return walk
}

// Recursions returns a query that runs every recursion of the condition, or "" if there is none that could be cut short unnoticed.
// MariaDB does that after 1,000 rounds by default, in a session that is not Shingle's. More Stages then reach further.
func (c *Condition) Recursions() (sql string, args []any) {
	if !c.t.Mapping.Catalog.Server.MariaDB {
		return "", nil
	}
	var counts []string
	for _, walk := range c.t.walks {
		if strings.Contains(c.allowed, walk) || strings.Contains(c.bad, walk) {
			counts = append(counts, "(SELECT COUNT(*) FROM "+walk+" walk)")
		}
	}
	if counts == nil {
		return "", nil
	}
	return c.t.bind("SELECT "+strings.Join(counts, ", "), 0)
}
