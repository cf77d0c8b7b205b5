# The same newsroom, read from the tables of data.sql.
schema: schema.cedarschema
policies: policies.cedar
forbid_errors: deny

sources:
  newsroom:
    kind: ${NEWSROOM_KIND:-sqlite}
    dsn: ${NEWSROOM_DSN:-newsroom.db}
    entities:
      Agency:
        table: agencies
        id: id
        attrs: { name: name, suspended: suspended }
      Desk:
        table: desks
        id: id
        attrs: { name: name }
        parents:
          - { type: Desk, column: parent_id }
      User:
        table: users
        id: id
        attrs: { name: name, email: email, salary: salary, agency: agency_id }
        parents:
          - { type: Desk, table: desk_members, from: user_id, value: desk_id }
      Story:
        table: stories
        id: id
        attrs: { headline: headline, body: body, published: published, author: author_id, desk: desk_id }
