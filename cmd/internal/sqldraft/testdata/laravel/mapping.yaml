Organization:
  table: organisations
  id: id
  attrs: { public: { expr: visibility = 'public' } }
Role:
  table: roles
  id: id
  attrs:
    permissions: { table: role_has_permissions, from: role_id, join: [{ table: permissions, match: { id: role_has_permissions.permission_id } }], value: permissions.name }
Team:
  table: teams
  id: id
  where: deleted_at IS NULL
  attrs:
    owner: user_id
    admins: { table: team_user, from: team_id, value: user_id, where: role = 'admin' }
    personal: personal_team
  parents:
    - { type: Organization, column: org_id }
User:
  table: users
  id: id
  where: deleted_at IS NULL
  attrs: { verified: { expr: email_verified_at IS NOT NULL }, restricted: is_restricted, prohibitLogin: prohibit_login, currentTeam: current_team_id }
  parents:
    - { type: Organization, table: org_user, from: uid, value: org_id }
    - { type: Role, table: model_has_roles, from: model_id, value: role_id, where: model_type LIKE '%User' }
    - { type: Team, table: team_user, from: user_id, value: team_id, join: [{ table: teams, match: { id: team_user.team_id }, where: deleted_at IS NULL }] }
Token:
  table: personal_access_tokens
  id: id
  until: expires_at
  attrs: { user: { column: tokenable_id, where: tokenable_type LIKE '%User' }, abilities: abilities }
Repo:
  table: repository
  id: id
  attrs:
    owner: owner_id
    private: is_private
    archived: { expr: archived_unix > 0 }
    collaborators: { table: collaboration, from: repo_id, value: user_id }
    writers: { table: collaboration, from: repo_id, value: user_id, where: mode >= 2 }
    teams: { table: team_repo, from: repo_id, value: team_id }
Issue:
  table: issue
  id: id
  attrs:
    poster: poster_id
    closed: is_closed
    assignees: { table: issue_assignees, from: issue_id, value: assignee_id }
    labels: { table: issue_label, from: issue_id, join: [{ table: label, match: { id: issue_label.label_id } }], value: label.name }
  parents:
    - { type: Repo, column: repo_id }
