-- The condition that user $1 may read the issue d, written by hand. The caller has checked that the user is not suspended.
(d.author_id = $1
  OR d.project_id = ANY (ARRAY(
    SELECT p.id FROM org_members m JOIN projects p ON p.org_id = m.org_id AND p.deleted_at IS NULL WHERE m.user_id = $1 AND m.role = 'admin'))
  OR NOT d.confidential AND d.project_id = ANY (ARRAY(
    SELECT p.id FROM org_members m JOIN projects p ON p.org_id = m.org_id AND p.deleted_at IS NULL
    WHERE m.user_id = $1 AND m.role <> 'guest' AND p.visibility = 'internal'
    UNION ALL
    SELECT p.id FROM project_members m JOIN projects p ON p.id = m.project_id AND p.deleted_at IS NULL WHERE m.user_id = $1)))
AND NOT EXISTS (SELECT FROM projects p JOIN orgs o ON o.id = p.org_id WHERE p.id = d.project_id AND p.deleted_at IS NULL AND o.locked)
