schema: schema.cedarschema
policies: policies.cedar

sources:
  people:
    kind: roster
    teams:
      platform: [ana, bo]
      design: [bo, cy]
