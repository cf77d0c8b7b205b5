-- The first 100 documents that user $1 may view, written by hand. $2 says whether public ones count.
WITH RECURSIVE
  my_teams AS (
    SELECT team_id AS id FROM memberships WHERE user_id = $1
    UNION SELECT (SELECT parent_id FROM teams WHERE id = m.id) FROM my_teams m WHERE m.id IS NOT NULL),
  shared AS (
    SELECT folder_id AS id FROM folder_shares WHERE user_id = $1
    UNION SELECT f.id FROM folders f JOIN shared s ON f.parent_id = s.id)
SELECT d.id FROM documents d
WHERE (d.owner_id = $1
    OR d.is_public AND $2
    OR d.id IN (SELECT document_id FROM document_readers WHERE user_id = $1)
    OR d.folder_id IN (SELECT id FROM shared)
    OR (SELECT viewers_id FROM folders WHERE id = d.folder_id) IN (SELECT id FROM my_teams))
  AND NOT (SELECT o.suspended FROM users u JOIN orgs o ON o.id = u.org_id WHERE u.id = d.owner_id)
ORDER BY d.id LIMIT 100
