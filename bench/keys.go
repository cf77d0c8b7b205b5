package bench

import (
	"slices"
	"testing"

	"github.com/shingle-authz/shingle/loader/sqlsource"
)

// addTenant gives every table a tenant, and puts it first in every key and index.
const addTenant = `DO $$ DECLARE r record; BEGIN
	FOR r IN SELECT tablename FROM pg_tables WHERE schemaname = 'public' LOOP
		EXECUTE format('ALTER TABLE %I ADD tenant text NOT NULL DEFAULT ''acme''', r.tablename);
		EXECUTE format('CLUSTER %I USING %I', r.tablename, r.tablename || '_pkey');
	END LOOP;
	FOR r IN SELECT * FROM pg_indexes WHERE schemaname = 'public' LOOP
		EXECUTE format(CASE WHEN r.indexname LIKE '%pkey' THEN 'ALTER TABLE %2$I DROP CONSTRAINT %1$I' ELSE 'DROP INDEX %I' END, r.indexname, r.tablename);
		EXECUTE replace(r.indexdef, 'btree (', 'btree (tenant, ');
	END LOOP;
END $$`

// tenantMapping is the drive's mapping for those tables. Each scalar that `view` reads is an expression.
const tenantMapping = `
Org: { table: orgs, id: [tenant, id], attrs: { name: name, suspended: { expr: suspended IS TRUE } } }
Group: { table: teams, id: [tenant, id], parents: [{ type: Group, column: [tenant, parent_id] }] }
User:
  table: users
  id: [tenant, id]
  attrs: { name: name, profile: profile, org: [tenant, org_id], level: level, sharedFolders: { table: folder_shares, from: [tenant, user_id], value: [tenant, folder_id] } }
  parents: [{ type: Group, table: memberships, from: [tenant, user_id], value: [tenant, team_id] }]
Folder: { table: folders, id: [tenant, id], attrs: { name: name, viewers: [tenant, viewers_id] }, parents: [{ type: Folder, column: [tenant, parent_id] }] }
Document:
  table: documents
  id: [tenant, id]
  attrs:
    title: title
    body: body
    owner: [tenant, owner_id]
    folder: [tenant, folder_id]
    public: { expr: is_public AND classification IS NOT NULL }
    classification: classification
    readers: { table: document_readers, from: [tenant, document_id], value: [tenant, user_id] }
  parents: [{ type: Folder, column: [tenant, folder_id] }]`

// measureKeys compares a cold check on the drive with one on the same rows, mapped with keys of two columns and expressions.
func measureKeys(t testing.TB, r *suite) {
	db := r.postgres.NewDatabase(t)
	db.BuildDrive(t, driveFile(t, "postgres.sql"), r.documents)
	db.Exec(t, addTenant)
	db.Exec(t, "VACUUM ANALYZE")
	prewarm(t, db)
	open := func(t testing.TB, dsn string, _ *workload) checker {
		config := sqlsource.Config{Kind: "postgres", DSN: dsn, Entities: must(sqlsource.ParseMapping([]byte(tenantMapping)))(t)}
		return coldChecker(t, r.bundle, openConfig(t, config, r.bundle))
	}
	for _, s := range distributions {
		plain := r.drive.workload(t, s, r.cold, r.cold)
		keyed := &workload{distribution: s, asked: slices.Clone(plain.asked)}
		for i := range keyed.asked {
			request := &keyed.asked[i].request
			request.Principal.ID, request.Resource.ID = "acme/"+request.Principal.ID, "acme/"+request.Resource.ID
		}
		rows := r.compare(t, "cold, by mapping",
			contender{name: "Shingle, plain columns", source: r.drive.db.DSN, open: r.openCold, work: plain},
			contender{name: "Shingle, keys of two columns and expressions", source: db.DSN, open: open, work: keyed},
		)
		r.addTarget("Cold check: keys of two columns and expressions ÷ plain columns", atMost(1.2), s, ratio(rows[1].Median, rows[0].Median))
	}
}
