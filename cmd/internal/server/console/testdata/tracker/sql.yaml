schema: schema.cedarschema
policies: policies.cedar

sources:
  tracker:
    kind: sqlite
    dsn: ${TRACKER_DSN}
    entities:
      User: { table: users, id: id }
      Org:
        table: orgs
        id: id
        attrs:
          admins: { table: admins, from: org_id, value: user_id }
          plan: plan
      Project:
        table: projects
        id: [tenant, id]
        attrs:
          org: org_id
          members: { table: grants, from: [tenant, project_id], value: user_id }
          grants: { table: grants, from: [tenant, project_id], fields: { user: user_id, role: role } }
        tags: { table: grants, from: [tenant, project_id], key: role, member: user_id }
      Issue:
        table: issues
        id: [tenant, id]
        attrs: { project: [tenant, project_id], author: author_id }
