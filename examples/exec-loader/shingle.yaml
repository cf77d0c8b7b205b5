schema: schema.cedarschema
policies: policies.cedar

sources:
  staff:
    kind: exec
    command: [python3, loader.py, staff.csv]
    types: [User]
    list: true
