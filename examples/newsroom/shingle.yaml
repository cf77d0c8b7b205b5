schema: schema.cedarschema
policies: policies.cedar
forbid_errors: deny
entities: entities.json
