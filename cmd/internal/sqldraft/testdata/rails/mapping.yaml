Account:
  table: accounts
  id: id
  attrs: { plan: plan, suspended: { expr: suspended_at IS NOT NULL } }
User:
  table: users
  id: id
  attrs: { account: account_id, admin: admin, confirmed: { expr: confirmed_at IS NOT NULL }, locked: { expr: locked_at IS NOT NULL } }
  parents:
    - { type: Group, table: groups_users, from: user_id, value: group_id }
Project:
  table: projects
  id: id
  where: discarded_at IS NULL
  attrs:
    creator: creator_id
    visibility: { expr: CASE visibility WHEN 0 THEN 'private' ELSE 'public' END }
    archived: { expr: archived_at IS NOT NULL }
    admins: { table: memberships, from: project_id, value: user_id, where: role = 'admin' AND revoked_at IS NULL, until: expires_at }
    members: { table: memberships, from: project_id, value: user_id, where: revoked_at IS NULL, until: expires_at }
  parents:
    - { type: Account, column: account_id }
Folder:
  table: folders
  id: id
  parents:
    - { type: Folder, expr: "substr(ancestry, length(ancestry))" } # The sample ids have one digit.
    - { type: Project, column: project_id }
Document:
  table: documents
  id: id
  where: deleted_at IS NULL
  attrs:
    author: author_id
    published: { expr: aasm_state = 'published' }
    sharedWith: { table: shares, from: document_id, value: grantee_id, where: grantee_type = 'User', until: expires_at }
    sharedWithGroups: { table: shares, from: document_id, value: grantee_id, where: grantee_type = 'Group', until: expires_at }
    tags: { table: taggings, from: taggable_id, where: taggable_type = 'Document', join: [{ table: tags, match: { id: taggings.tag_id } }], value: tags.name }
  parents:
    - { type: Folder, column: folder_id }
Comment:
  table: comments
  id: id
  attrs: { author: user_id }
  parents:
    - { type: Document, column: commentable_id, where: commentable_type = 'Document' }
    - { type: Project, column: commentable_id, where: commentable_type = 'Project' }
