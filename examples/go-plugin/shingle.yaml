schema: schema.cedarschema
policies: policies.cedar
forbid_errors: deny

sources:
  people:
    kind: roster
    teams:
      platform: [ana, bo]
      design: [bo, cy]
