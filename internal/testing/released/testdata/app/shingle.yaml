schema: schema.cedarschema
policies: policies.cedar
template_linked: links.json
timeout: 1m
cache_ttl: 1h
redis_timeout: 1m

sources:
  devices: { kind: file, path: devices.json, types: [Device] }
  printers: { kind: exec, command: [cat], types: [Printer] } # Never asked, but its settings are part of each Redis key.
  app:
    kind: ${APP_KIND:-sqlite}
    dsn: ${APP_DSN:-app.db}
    entities:
      Team: { table: teams, id: id, parents: [{ type: Team, column: parent }] }
      User:
        table: users
        id: id
        where: NOT deleted
        attrs: { name: name, banned: banned, home: { fields: { city: city } }, boss: boss }
        tags: { table: user_tags, from: user_id, key: name, value: value }
        parents: [{ type: Team, table: members, from: user_id, value: team_id }]
      Doc:
        table: docs
        id: id
        attrs: { owner: owner, team: team, readers: { table: readers, from: doc_id, value: user_id } }
