schema: schema.cedarschema
policies: policies.cedar
forbid_errors: deny

sources:
  app:
    kind: postgres
    dsn: ${DATABASE_URL}
    entities:
      User: { table: users, id: name, parents: [] }
      Note: { table: notes, id: id, attrs: { author: author, team: team, public: public, draft: draft } }

# The token says who the user is, and in which teams.
identity:
  - issuer: http://127.0.0.1:8482
    audience: [notes]
    principal: { type: User, claim: sub }
    groups: { type: Team, claim: groups }

# What nginx may let through. Any other request that it asks about is denied.
routes:
  - { method: GET, path: "/notes/{id}", action: 'Action::"view"', resource: { type: Note, id: "{id}" } }
