package bench

import (
	_ "embed" // For the model.
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/engine"
)

//go:embed tracker_openfga.json
var trackerModel []byte

// trackerTuples selects the tracker's data as OpenFGA's tuples. A locked organisation blocks everyone in its projects, and a suspended user is blocked in each.
const trackerTuples = `
	SELECT 'user:' || user_id, 'admin', 'org:' || org_id FROM org_members WHERE role = 'admin'
	UNION ALL SELECT 'user:' || user_id, 'staff', 'org:' || org_id FROM org_members WHERE role <> 'guest'
	UNION ALL SELECT 'org:' || org_id, 'org', 'project:' || id FROM projects WHERE deleted_at IS NULL
	UNION ALL SELECT 'org:' || org_id, 'internal_to', 'project:' || id FROM projects WHERE deleted_at IS NULL AND visibility = 'internal'
	UNION ALL SELECT 'user:' || user_id, 'member', 'project:' || id FROM project_members JOIN projects ON id = project_id WHERE deleted_at IS NULL
	UNION ALL SELECT 'user:*', 'blocked', 'project:' || p.id FROM projects p JOIN orgs o ON o.id = org_id WHERE locked AND deleted_at IS NULL
	UNION ALL SELECT 'user:' || u.id, 'blocked', 'project:' || p.id FROM users u JOIN org_members ON user_id = u.id JOIN projects p USING (org_id) WHERE suspended
	UNION ALL SELECT 'user:' || author_id, 'author', 'issue:' || id FROM issues
	UNION ALL SELECT 'project:' || project_id, CASE WHEN confidential THEN 'confidential_in' ELSE 'open_in' END, 'issue:' || id FROM issues`

// listBesideOpenFGA asks for all of a user's issues, since ListObjects has neither an order nor pages.
func (r *suite) listBesideOpenFGA(t testing.TB, k *tracker, e *engine.Engine) {
	f := r.loadOpenFGA(t, "tracker", trackerModel, k.db.DSN, trackerTuples)
	server := f.start(t, f.dsn, "--listObjects-deadline=60s").process
	r.compareLists(t, listCase{
		name: "tracker: all of a user's issues", peer: "OpenFGA's ListObjects, over HTTP", count: r.counted/10 + 1,
		own: func(i int) []string { return pageOf(t, e, issuesOf(k.user(i)), engine.Page{Limit: 1000}).ids },
		other: func(i int) (ids []string) {
			body := fmt.Appendf(nil, `{"authorization_model_id":%q,"type":"issue","relation":"read","user":"user:%s"}`, f.model, k.user(i))
			for _, object := range callFor[struct{ Objects []string }](t, server, "/stores/"+f.storeID+"/list-objects", body).Objects {
				ids = append(ids, strings.TrimPrefix(object, "issue:"))
			}
			return slices.Sorted(slices.Values(ids))
		},
	})
}
