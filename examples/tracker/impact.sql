-- How many pairs of a user and an issue gain access if the policies no longer ask whether an issue is confidential.
SELECT count(*)
FROM issues i
JOIN projects p ON p.id = i.project_id AND p.deleted_at IS NULL
JOIN orgs o ON o.id = p.org_id AND NOT o.locked
JOIN (SELECT project_id, user_id FROM project_members
      UNION
      SELECT p.id, m.user_id FROM projects p JOIN org_members m ON m.org_id = p.org_id AND m.role <> 'guest' WHERE p.visibility = 'internal'
     ) readers ON readers.project_id = p.id
JOIN users u ON u.id = readers.user_id AND NOT u.suspended
WHERE i.confidential AND i.author_id <> u.id
  AND NOT EXISTS (SELECT FROM org_members a WHERE a.org_id = o.id AND a.user_id = u.id AND a.role = 'admin')
