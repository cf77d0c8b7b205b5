Workspace:
  table: Workspace
  id: id
  attrs:
    plan: plan
    owners: { table: Membership, from: workspaceId, value: userId, where: accepted AND role = 'OWNER' }
    admins: { table: Membership, from: workspaceId, value: userId, where: accepted AND role = 'ADMIN' }
Team:
  table: Team
  id: id
  attrs:
    leads: { table: _TeamLeads, from: A, value: B }
  parents:
    - { type: Workspace, column: workspaceId }
User:
  table: User
  id: id
  attrs:
    emailVerified: { expr: '"emailVerified" IS NOT NULL' }
    twoFactorEnabled: twoFactorEnabled
    banned: { expr: '"bannedAt" IS NOT NULL' }
    blocked: { table: _UserBlocks, from: B, value: A }
  parents:
    - { type: Team, table: _TeamToUser, from: B, value: A }
    - { type: Workspace, table: Membership, from: userId, value: workspaceId, where: accepted }
Page:
  table: Page
  id: [workspaceId, number]
  where: '"deletedAt" IS NULL'
  attrs:
    owner: ownerId
    locked: isLocked
    published: { expr: '"publishedAt" IS NOT NULL' }
    editors: { table: PagePermission, from: [workspaceId, pageNumber], value: userId, where: access = 'EDIT', until: expiresAt }
    viewers: { table: PagePermission, from: [workspaceId, pageNumber], value: userId, where: access = 'VIEW', until: expiresAt }
    editorTeams: { table: PagePermission, from: [workspaceId, pageNumber], value: teamId, where: access = 'EDIT', until: expiresAt }
    approvals: { table: Approval, from: [workspaceId, pageNumber], fields: { user: userId, stage: stage } }
  parents:
    - { type: Page, column: [workspaceId, parentNumber] }
    - { type: Workspace, column: workspaceId }
ApiKey:
  table: ApiKey
  id: id
  where: '"revokedAt" IS NULL'
  until: expiresAt
  attrs: { user: userId, scopes: scopes }
