-- May user $1 read issue $2? The policies written by hand as one statement.
SELECT NOT u.suspended AND o.locked IS NOT TRUE AND (
     i.author_id = u.id
  OR EXISTS (SELECT 1 FROM org_members m WHERE m.org_id = p.org_id AND m.user_id = u.id
       AND (m.role = 'admin' OR m.role <> 'guest' AND p.visibility = 'internal' AND NOT i.confidential))
  OR NOT i.confidential AND EXISTS (SELECT 1 FROM project_members m WHERE m.project_id = p.id AND m.user_id = u.id))
FROM users u CROSS JOIN issues i
  LEFT JOIN projects p ON p.id = i.project_id AND p.deleted_at IS NULL LEFT JOIN orgs o ON o.id = p.org_id
WHERE u.id = $1 AND i.id = $2
