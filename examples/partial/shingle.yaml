schema: schema.cedarschema
policies: policies.cedar
entities: entities.json
