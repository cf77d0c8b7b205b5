schema: schema.cedarschema
policies: policies.cedar
token: ask
admin_token: administer
timeout: 1m

identity:
  - { issuer: ISSUER, audience: docs, principal: { type: User } }

sources:
  app:
    kind: KIND
    dsn: DSN
    entities:
      User: { table: users, id: id, attrs: { motto: motto, admin: admin, home: home_id } }
      Folder: { table: folders, id: id, attrs: { name: name }, parents: [{ type: Folder, column: parent_id }] }
      Doc:
        table: docs
        id: id
        parents: [{ type: Folder, column: folder_id }]
        attrs:
          owner: owner_id
          title: title
          serial: serial
          # This puts into a filter's pieces what one ORM or another takes for a placeholder.
          marked: { expr: "CASE WHEN title = 'marked ? ?? % %% %s :name :name: ::x `q` {x} {0} $1 $$ @name' THEN 1 ELSE 0 END" }
