package capture

import (
	"context"

	"github.com/jackc/pgx/v5"
)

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
		return nil
	})
	return err
}
