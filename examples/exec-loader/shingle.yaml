schema: schema.cedarschema
policies: policies.cedar
forbid_errors: deny

sources:
  staff:
    kind: exec
    command: [python3, loader.py, staff.csv]
    types: [User]
    list: true
