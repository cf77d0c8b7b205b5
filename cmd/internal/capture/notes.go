package capture

import (
	"context"
	"fmt"
	"regexp"
	"slices"

	"github.com/jackc/pgx/v5"
)

func (p *Plan) note(format string, args ...any) {
	if note := fmt.Sprintf(format, args...); !slices.Contains(p.Notes, note) {
		p.Notes = append(p.Notes, note)
	}
}

// finishNotes adds the notes that only the commands print. A relay skips them, since reading a view's text waits for
// the locks on its tables.
func (p *Plan) finishNotes(ctx context.Context, conn *pgx.Conn) error {
	for _, view := range p.views {
		var text string
		if err := conn.QueryRow(ctx, `SELECT pg_get_viewdef($1::text::regclass)`, view).Scan(&text); err != nil {
			return err
		}
		p.noteTime("the view "+view, text)
	}
	return p.notePublications(ctx, conn)
}

// readsTime matches SQL that can give another result while every row stays the same.
var readsTime = regexp.MustCompile(`(?i)\b(now\b|today\b|current_(date|time\w*|user|role|schemas?|setting|catalog|database|query)\b|session_user|localtime|(\w+_timestamp|age|timeofday|pg_has_role|\w+_to_xml)\s*\()`)

func (p *Plan) noteTime(what, sql string) {
	if readsTime.MatchString(sql) {
		p.readsState = true
		p.note("%s seems to read the time or the server's state: a row that starts or stops passing without being written makes no event", what)
	}
}

// notePublications warns of logical replication that carries capture's own tables, or will once they are made.
// The script refuses to run under such a publication unless it is allowed by name.
func (p *Plan) notePublications(ctx context.Context, conn *pgx.Conn) error {
	rows, err := conn.Query(ctx, `SELECT pubname::text FROM pg_publication WHERE puballtables
		UNION SELECT pubname::text FROM pg_publication_tables WHERE schemaname = $1 ORDER BY 1`, p.source.Schema)
	if err != nil {
		return err
	}
	var name string
	_, err = pgx.ForEachRow(rows, []any{&name}, func() error {
		p.note("the publication %s takes in %s.changes and %[2]s.installation: a subscriber that lacks those tables, or one of their columns, stops", name, p.source.Schema)
		if len(p.lookups()) > 0 {
			p.note("this mapping adds the column `lookup text[]` to %s.changes: add it on each subscriber first", p.source.Schema)
		}
		return nil
	})
	return err
}
