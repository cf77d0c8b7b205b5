schema: schema.cedarschema
policies: policies.cedar
listen: 127.0.0.1:0
watch: false
timeout: 1m

sources:
  office:
    kind: sqlite
    dsn: ${OFFICE_DSN}
    entities:
      Group: { table: teams, id: id, parents: [{ type: Group, column: parent }] }
      User:
        table: users
        id: id
        attrs: { email: email, suspended: suspended, level: { none: true } }
        parents: [{ type: Group, table: members, from: user_id, value: team_id }]
      Document:
        table: documents
        id: id
        attrs: { owner: owner, team: team, invited: { table: invitations, from: document, value: email } }
        tags: { table: labels, from: document, key: name, value: value }
        parents: [{ type: User, column: owner }]

identity:
  - issuer: ${OFFICE_ISSUER}
    audience: [shingle-test]
    principal: { type: User, claim: sub }
    groups: { type: Group, claim: groups }
    attrs: { email: email, suspended: suspended, level: level }

routes:
  - { method: GET, path: "/docs/{id}", action: 'Action::"view"', resource: { type: Document, id: "{id}" } }
  - { method: [PUT, POST], path: "/docs/{id}", action: 'Action::"edit"', resource: { type: Document, id: "{id}" } }
