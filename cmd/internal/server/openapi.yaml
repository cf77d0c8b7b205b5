openapi: 3.1.0
info:
  title: Shingle
  version: "1"
  description: Loads exactly the entity data that Cedar policies can read for a request, and decides with it.
  license: { name: Apache 2.0, identifier: Apache-2.0 }
security: [{ token: [] }, { certificate: [] }]

paths:
  /v1/authorize:
    post:
      operationId: authorize
      summary: Decide one request
      requestBody: { required: true, content: { application/json: { schema: { $ref: "#/components/schemas/Request" } } } }
      responses:
        "200": { description: The decision, content: { application/json: { schema: { $ref: "#/components/schemas/Decision" } } } }
        default: { $ref: "#/components/responses/Failure" }
  /v1/authorize/batch:
    post:
      operationId: authorizeBatch
      summary: Decide many requests under one policy version, loading their data together
      requestBody: { required: true, content: { application/json: { schema: { $ref: "#/components/schemas/Batch" } } } }
      responses:
        "200": { description: A result for each request, content: { application/json: { schema: { $ref: "#/components/schemas/Results" } } } }
        default: { $ref: "#/components/responses/Failure" }
  /v1/slice:
    post:
      operationId: slice
      summary: Load the entities that another authorizer needs for a request
      requestBody: { required: true, content: { application/json: { schema: { $ref: "#/components/schemas/SliceRequest" } } } }
      responses:
        "200": { description: The slice, content: { application/json: { schema: { $ref: "#/components/schemas/Slice" } } } }
        default: { $ref: "#/components/responses/Failure" }
  /v1/partial:
    post:
      operationId: partial
      summary: Evaluate a request with unknowns as far as it goes
      requestBody: { required: true, content: { application/json: { schema: { $ref: "#/components/schemas/Query" } } } }
      responses:
        "200": { description: What is left of the policies, content: { application/json: { schema: { $ref: "#/components/schemas/Partial" } } } }
        default: { $ref: "#/components/responses/Failure" }
  /v1/filter:
    post:
      operationId: filter
      summary: An SQL condition for the rows that are allowed
      requestBody: { required: true, content: { application/json: { schema: { $ref: "#/components/schemas/FilterQuery" } } } }
      responses:
        "200": { description: The condition, content: { application/json: { schema: { $ref: "#/components/schemas/Filter" } } } }
        default: { $ref: "#/components/responses/Failure" }
  /v1/list:
    post:
      operationId: list
      summary: The resources, principals or actions that are allowed
      requestBody: { required: true, content: { application/json: { schema: { $ref: "#/components/schemas/ListQuery" } } } }
      responses:
        "200": { description: One page, content: { application/json: { schema: { $ref: "#/components/schemas/List" } } } }
        default: { $ref: "#/components/responses/Failure" }
  /v1/manifest:
    get:
      operationId: manifest
      summary: The data that each type of request can read
      parameters:
        - { name: format, in: query, schema: { type: string, enum: [json, text], default: json } }
        - { name: If-None-Match, in: header, schema: { type: string } }
      responses:
        "200":
          description: The manifest
          headers: { ETag: { description: The policy version in quotes, schema: { type: string } } }
          content:
            application/json: { schema: { type: object, required: [format, version, requests] } }
            text/plain: { schema: { type: string } }
        "304": { description: The caller has this version }
        default: { $ref: "#/components/responses/Failure" }

  /v1/forward-auth:
    get:
      operationId: forwardAuth
      summary: Tell a proxy whether to pass on the request that two headers name. Any method is accepted
      security: &forwardAuthSecurity [{ userToken: [], proxyToken: [] }, { userToken: [], certificate: [] }]
      parameters:
        - { name: X-Forwarded-Method, in: header, required: true, schema: { type: string } }
        - { name: X-Forwarded-Uri, in: header, required: true, description: The path and query as the client sent them, schema: { type: string } }
      responses: &forwardAuthResponses
        "200": { description: Allowed }
        default:
          description: 401 no valid token, 403 denied or no route, 5xx no decision. The body gives no cause
          content: { application/json: { schema: { $ref: "#/components/schemas/Failure" } } }
  /v1/forward-auth/:
    get:
      operationId: forwardAuthByPath
      summary: The same for this request's own method, whichever it is, and all of its path after /v1/forward-auth
      security: *forwardAuthSecurity
      responses: *forwardAuthResponses

  /v1/is_authorized:
    post:
      operationId: isAuthorized
      summary: Decide one request in cedar-agent's protocol, where a token may come without "Bearer"
      requestBody: { required: true, content: { application/json: { schema: { $ref: "#/components/schemas/AgentRequest" } } } }
      responses:
        "200": { description: The decision, content: { application/json: { schema: { $ref: "#/components/schemas/AgentAnswer" } } } }
        default: { $ref: "#/components/responses/AgentFailure" }
  /health:
    get: &agentHealth
      operationId: agentHealth
      summary: Whether requests can be answered, in cedar-agent's protocol
      security: []
      responses:
        "200": { description: They can, content: { text/plain: { schema: { const: ok } } } }
        default: { $ref: "#/components/responses/AgentFailure" }
  /health/: { get: { <<: *agentHealth, operationId: agentHealthWithSlash } }
  /: { get: { <<: *agentHealth, operationId: agentHealthAtRoot } }
  /v1: { get: { <<: *agentHealth, operationId: agentHealthAtV1 } }
  /v1/: { get: { <<: *agentHealth, operationId: agentHealthAtV1WithSlash } }
  /access/v1/evaluation:
    post:
      operationId: authzenEvaluation
      summary: "AuthZEN: decide one request"
      requestBody: { required: true, content: { application/json: { schema: { $ref: "#/components/schemas/AuthZENRequest" } } } }
      responses:
        "200": { description: The answer, content: { application/json: { schema: { $ref: "#/components/schemas/AuthZENDecision" } } } }
        default: { $ref: "#/components/responses/AuthZENFailure" }
  /access/v1/evaluations:
    post:
      operationId: authzenEvaluations
      summary: "AuthZEN: decide many requests"
      requestBody: { required: true, content: { application/json: { schema: { $ref: "#/components/schemas/AuthZENEvaluations" } } } }
      responses:
        "200": { description: The answer, content: { application/json: { schema: { $ref: "#/components/schemas/AuthZENDecisions" } } } }
        default: { $ref: "#/components/responses/AuthZENFailure" }
  /access/v1/search/subject:
    post:
      operationId: authzenSearchSubject
      summary: "AuthZEN: list who may take an action on a resource"
      requestBody: { required: true, content: { application/json: { schema: { $ref: "#/components/schemas/AuthZENSearch" } } } }
      responses:
        "200": { description: The answer, content: { application/json: { schema: { $ref: "#/components/schemas/AuthZENResults" } } } }
        default: { $ref: "#/components/responses/AuthZENFailure" }
  /access/v1/search/resource:
    post:
      operationId: authzenSearchResource
      summary: "AuthZEN: list the resources on which a subject may take an action"
      requestBody: { required: true, content: { application/json: { schema: { $ref: "#/components/schemas/AuthZENSearch" } } } }
      responses:
        "200": { description: The answer, content: { application/json: { schema: { $ref: "#/components/schemas/AuthZENResults" } } } }
        default: { $ref: "#/components/responses/AuthZENFailure" }
  /access/v1/search/action:
    post:
      operationId: authzenSearchAction
      summary: "AuthZEN: list what a subject may do to a resource"
      requestBody: { required: true, content: { application/json: { schema: { $ref: "#/components/schemas/AuthZENSearch" } } } }
      responses:
        "200": { description: The answer, content: { application/json: { schema: { $ref: "#/components/schemas/AuthZENResults" } } } }
        default: { $ref: "#/components/responses/AuthZENFailure" }
  /.well-known/authzen-configuration:
    get: &authzenMetadata
      operationId: authzenMetadata
      summary: "AuthZEN: where its endpoints are"
      security: []
      responses:
        "200":
          description: The metadata
          content: { application/json: { schema: { type: object, required: [policy_decision_point, access_evaluation_endpoint] } } }
        default: { $ref: "#/components/responses/AuthZENFailure" }
  /.well-known/authzen-configuration/:
    get:
      <<: *authzenMetadata
      operationId: authzenMetadataByPath
      summary: "AuthZEN: the same, also when the path of public_url follows"

  /v1/impact:
    post:
      operationId: impact
      summary: Who would gain or lose access if other policies were in force
      security: [{ token: [admin] }, { certificate: [admin] }]
      requestBody: { required: true, content: { application/json: { schema: { $ref: "#/components/schemas/ImpactQuery" } } } }
      responses:
        "200": { description: The report, content: { application/json: { schema: { $ref: "#/components/schemas/Impact" } } } }
        default: { $ref: "#/components/responses/Failure" }
  /v1/impact/explain:
    post:
      operationId: explainImpact
      summary: Decide one request with the policies in force, and with others
      security: [{ token: [admin] }, { certificate: [admin] }]
      requestBody: { required: true, content: { application/json: { schema: { $ref: "#/components/schemas/ImpactRequest" } } } }
      responses:
        "200": { description: Both answers, content: { application/json: { schema: { $ref: "#/components/schemas/BothWays" } } } }
        default: { $ref: "#/components/responses/Failure" }
  /v1/invalidate:
    post:
      operationId: invalidate
      summary: Say that entities have changed
      security: [{ token: [admin] }, { certificate: [admin] }]
      requestBody: { required: true, content: { application/json: { schema: { $ref: "#/components/schemas/Event" } } } }
      responses:
        "200": { description: The event has taken effect here, content: { application/json: { schema: { $ref: "#/components/schemas/Token" } } } }
        default: { $ref: "#/components/responses/Failure" }
  /v1/status:
    get:
      operationId: status
      summary: The policy version, refused bundles, freshness and cache figures
      security: [{ token: [admin] }, { certificate: [admin] }]
      parameters:
        - { name: fleet, in: query, description: Also list every live gateway, schema: { type: boolean } }
      responses:
        "200": { description: The status, content: { application/json: { schema: { $ref: "#/components/schemas/Status" } } } }
        default: { $ref: "#/components/responses/Failure" }
  /metrics:
    get:
      operationId: metrics
      summary: Metrics for Prometheus
      responses:
        "200": { description: The metrics, content: { text/plain: { schema: { type: string } } } }
        default: { $ref: "#/components/responses/Failure" }
  /healthz:
    get:
      operationId: health
      summary: Whether the process is up
      security: []
      responses:
        "200": { description: It is, content: { application/json: { schema: { $ref: "#/components/schemas/Health" } } } }
        default: { $ref: "#/components/responses/Failure" }
  /readyz:
    get:
      operationId: readiness
      summary: Whether requests can be answered
      security: []
      responses:
        "200": { description: They can, content: { application/json: { schema: { $ref: "#/components/schemas/Health" } } } }
        default: { $ref: "#/components/responses/Failure" }
  /openapi.json:
    get:
      operationId: openAPI
      summary: This document
      security: []
      responses:
        "200": { description: This document, content: { application/json: { schema: { type: object, required: [openapi, paths] } } } }
        default: { $ref: "#/components/responses/Failure" }

  /ui:
    get:
      operationId: console
      summary: The web console, which holds no data and asks its user for a token
      security: []
      responses:
        "200": { description: The page, content: { text/html: { schema: { type: string } } } }
        "304": { description: The caller has this page }
        default: { $ref: "#/components/responses/Failure" }
  /ui/:
    get:
      operationId: consoleFiles
      summary: The same page, with its scripts and styles beneath this path
      security: []
      responses:
        "200": { description: The page, content: { text/html: { schema: { type: string } } } }
        "304": { description: The caller has this page }
        default: { $ref: "#/components/responses/Failure" }

components:
  securitySchemes:
    token: { type: http, scheme: bearer }
    certificate: { type: mutualTLS }
    userToken: { type: http, scheme: bearer, bearerFormat: JWT }
    proxyToken: { type: apiKey, in: header, name: Shingle-Token }
  responses:
    Failure:
      description: 400 bad request, 401 or 403 no access, 409 another version, 413 over a limit, 422 cannot be answered as asked, 5xx a source or the authorizer failed
      content: { application/json: { schema: { $ref: "#/components/schemas/Failure" } } }
    AgentFailure:
      description: A failure in cedar-agent's shape
      content: { application/json: { schema: { $ref: "#/components/schemas/AgentFailure" } } }
    AuthZENFailure:
      description: The message of a failure
      content: { application/json: { schema: { type: string } } }
  schemas:
    UID:
      type: object
      required: [type, id]
      properties: { type: { type: string }, id: { type: string } }
    GivenUID:
      anyOf:
        - { type: string, examples: ['User::"alice"'] }
        - { $ref: "#/components/schemas/UID" }
        - { type: object, required: [__entity], properties: { __entity: { $ref: "#/components/schemas/UID" } } }
    OpenUID:
      description: A uid, or only a type for an entity that is unknown
      anyOf:
        - { $ref: "#/components/schemas/GivenUID" }
        - { type: object, required: [type], properties: { type: { type: string } }, additionalProperties: false }
    Entity:
      type: object
      required: [uid]
      properties:
        uid: { $ref: "#/components/schemas/GivenUID" }
        attrs: { type: object }
        parents: { type: array, items: { $ref: "#/components/schemas/GivenUID" } }
        tags: { type: object }

    Request:
      type: object
      required: [action, resource]
      oneOf: &principalOrToken [{ required: [principal] }, { required: [principal_token] }]
      additionalProperties: false
      properties: &request
        principal: { $ref: "#/components/schemas/GivenUID" }
        principal_token: { type: string, description: "A user's JWT, in place of principal. One that does not verify is a 401 with the code bad_principal_token" }
        action: { $ref: "#/components/schemas/GivenUID" }
        resource: { $ref: "#/components/schemas/GivenUID" }
        context: { type: object }
        entities:
          description: Entities that replace the source's, for this request only
          type: array
          items: { $ref: "#/components/schemas/Entity" }
        consistency:
          anyOf:
            - { type: string, enum: [cached, fresh] }
            - { type: object, required: [at_least], properties: { at_least: { type: string } }, additionalProperties: false }
        version: { type: string, description: The policy version that the caller expects }
        explain: { type: boolean }
    SliceRequest:
      type: object
      required: [action, resource]
      oneOf: *principalOrToken
      additionalProperties: false
      properties:
        <<: *request
        shape: { type: string, enum: [minimal, conforming], default: minimal }
    Query:
      type: object
      required: [action]
      additionalProperties: false
      properties: &query
        <<: *request
        principal: { $ref: "#/components/schemas/OpenUID" }
        resource: { $ref: "#/components/schemas/OpenUID" }
        context: { type: object, description: 'Any attribute may be {"__extn": {"fn": "unknown", "arg": "name"}}' }
    FilterQuery:
      type: object
      required: [action]
      additionalProperties: false
      properties:
        <<: *query
        alias: { type: string, description: The table's alias in the caller's statement; by default its name }
        first_placeholder: { type: integer, minimum: 1, default: 1 }
    ListQuery:
      type: object
      additionalProperties: false
      properties:
        <<: *query
        limit: { type: integer, minimum: 1, maximum: 1000, default: 100 }
        cursor: { type: [string, "null"] }
    Filter:
      type: object
      required: [version, kind, table, sql, args, pieces, values]
      additionalProperties: false
      properties:
        version: { type: string }
        kind: { type: string, enum: [all, none, where] }
        table: { type: string }
        sql: { type: string }
        args: { type: array, items: { type: [string, integer] } }
        pieces: { type: array, minItems: 1, items: { type: string }, description: "The same condition, with one of the values between each two pieces" }
        values: { type: array, items: { type: string }, description: To be bound as text; the pieces cast them }
        explain: { $ref: "#/components/schemas/Explanation" }
    List:
      type: object
      required: [version, uids, cursor]
      additionalProperties: false
      properties:
        version: { type: string }
        uids: { type: array, items: { type: object, required: [type, id] } }
        cursor: { type: [string, "null"] }
        explain: { $ref: "#/components/schemas/Explanation" }
    Batch:
      type: object
      required: [requests]
      additionalProperties: false
      properties:
        requests: { type: array, items: { $ref: "#/components/schemas/Request" } }
    Event:
      type: object
      additionalProperties: false
      properties:
        uids: { type: array, items: { $ref: "#/components/schemas/GivenUID" } }
        types: { type: array, items: { type: string } }
        all: { type: boolean }

    Decision:
      type: object
      required: [version, decision, reasons, errors]
      additionalProperties: false
      properties:
        version: { type: string }
        decision: { type: string, enum: [allow, deny] }
        reasons: { type: array, items: { type: string } }
        errors:
          type: array
          items: { type: object, required: [policy, message], properties: { policy: { type: string }, message: { type: string } } }
        explain: { $ref: "#/components/schemas/Explanation" }
    Results:
      type: object
      required: [results]
      additionalProperties: false
      properties:
        results:
          type: array
          items: { anyOf: [{ $ref: "#/components/schemas/Decision" }, { $ref: "#/components/schemas/Failure" }] }
    Slice:
      type: object
      required: [version, entities, context]
      additionalProperties: false
      properties:
        version: { type: string }
        entities: { type: array, items: { $ref: "#/components/schemas/Entity" } }
        context: { type: object }
        explain: { $ref: "#/components/schemas/Explanation" }
    Partial:
      type: object
      required: [version, decision, residuals]
      additionalProperties: false
      properties:
        version: { type: string }
        decision: { enum: [allow, deny, null] }
        residuals:
          type: array
          items:
            type: object
            required: [id, effect, cedar, json]
            properties: { id: { type: string }, effect: { type: string, enum: [permit, forbid] }, cedar: { type: string }, json: { type: object } }
        explain: { $ref: "#/components/schemas/Explanation" }
    Explanation:
      type: object
      required: [rounds, warnings]
      properties:
        plan:
          type: object
          description: How a list or a filter found its rows in SQL.
          required: [name, missing_indexes, statements]
          properties:
            name: { type: string }
            missing_indexes: { type: array, items: { type: string } }
            statements:
              type: array
              items:
                type: object
                required: [purpose, sql, args, duration_ms]
                properties:
                  purpose: { type: string }
                  sql: { type: string }
                  args: { type: array, items: {} }
                  duration_ms: { type: number }
        warnings: { type: array, items: { type: string } }
        cut_sets:
          description: The sets of which a slice holds only the members that were asked about.
          type: array
          items:
            type: object
            required: [uid, tag, path, lacks]
            properties:
              uid: { $ref: "#/components/schemas/UID" }
              tag: { type: boolean }
              path: { type: array, items: { type: string } }
              lacks: { type: array, items: {} }
        rounds:
          type: array
          items:
            type: object
            required: [start_ms, duration_ms, read_ahead, loads]
            properties:
              start_ms: { type: number }
              duration_ms: { type: number }
              read_ahead: { type: integer }
              loads:
                type: array
                items:
                  type: object
                  required: [uid, parts, from, exists]
                  properties:
                    uid: { $ref: "#/components/schemas/UID" }
                    parts: { type: array, items: { type: string } }
                    from: { type: string, enum: [memory, redis, source] }
                    exists: { type: boolean }
    ImpactQuery:
      type: object
      required: [policies]
      additionalProperties: false
      properties:
        policies: { type: string, description: All the static policies and templates }
        principal: { $ref: "#/components/schemas/GivenUID" }
        action: { $ref: "#/components/schemas/GivenUID" }
        context: { type: object }
        limit: { type: integer, minimum: 0, maximum: 1000, default: 20 }
    Impact:
      type: object
      required: [complete, gained, lost, actions, without_row, not_examined]
      additionalProperties: false
      properties:
        complete: { type: boolean }
        gained: { $ref: "#/components/schemas/Changed" }
        lost: { $ref: "#/components/schemas/Changed" }
        actions: { type: array, items: { type: object, required: [action, gained, lost, policies] } }
        without_row: { type: object, required: [gained, lost], additionalProperties: { $ref: "#/components/schemas/Changed" } }
        not_examined: { type: array, items: { type: object, required: [actions, cause] } }
    Changed:
      type: object
      required: [count, policies, examples]
      properties:
        count: { type: integer }
        policies: { type: array, items: { type: string } }
        examples: { type: array, items: { type: object, required: [principal, action, resource, policies] } }
    ImpactRequest:
      type: object
      required: [policies, request]
      additionalProperties: false
      properties: { policies: { type: string }, request: { $ref: "#/components/schemas/Request" } }
    BothWays:
      type: object
      required: [before, after]
      additionalProperties:
        type: object
        required: [result]
        properties: { result: { $ref: "#/components/schemas/Decision" }, slice: { $ref: "#/components/schemas/Slice" } }
    Token:
      type: object
      required: [token]
      additionalProperties: false
      properties: { token: { type: string } }
    Status:
      type: object
      required: [version, ready, degraded, cache, sources]
      properties:
        version: { type: string }
        ready: { type: boolean }
        degraded: { type: boolean }
        nats: { type: string, enum: ["off", up, down] }
        namespace: { type: string }
        cache: { type: object }
        sources: { type: array, items: { type: object, required: [name, kind] } }
        capture: { type: array, items: { type: object } }
        gateways: { type: array, items: { type: object } }
    Health:
      type: object
      required: [status]
      additionalProperties: false
      properties: { status: { type: string, enum: [ok] } }
    Failure:
      type: object
      required: [error]
      additionalProperties: false
      properties:
        error:
          type: object
          required: [code, message]
          properties: { code: { type: string }, message: { type: string } }

    AgentRequest:
      type: object
      required: [action, resource]
      oneOf: *principalOrToken
      properties:
        principal: { $ref: "#/components/schemas/GivenUID" }
        principal_token: { type: string }
        action: { $ref: "#/components/schemas/GivenUID" }
        resource: { $ref: "#/components/schemas/GivenUID" }
        context: { type: object }
        entities: { type: array, items: { $ref: "#/components/schemas/Entity" } }
        additional_entities: { type: array, items: { $ref: "#/components/schemas/Entity" } }
    AgentAnswer:
      type: object
      required: [decision, diagnostics]
      additionalProperties: false
      properties:
        decision: { type: string, enum: [Allow, Deny] }
        diagnostics:
          type: object
          required: [reason, errors]
          properties: { reason: { type: array, items: { type: string } }, errors: { type: array, items: { type: string } } }
    AgentFailure:
      type: object
      required: [reason, description, code]
      additionalProperties: false
      properties: { reason: { type: string }, description: { type: string }, code: { type: integer } }

    AuthZENEntity:
      type: object
      required: [type]
      properties:
        type: { type: string }
        id: { type: string, description: Required except on the entity that a search looks for }
        properties: { type: object }
    AuthZENAction:
      type: object
      required: [name]
      properties: { name: { type: string }, properties: { type: object } }
    AuthZENRequest:
      type: object
      required: [subject, action, resource]
      properties: &authzen
        subject: { $ref: "#/components/schemas/AuthZENEntity" }
        action: { $ref: "#/components/schemas/AuthZENAction" }
        resource: { $ref: "#/components/schemas/AuthZENEntity" }
        context: { type: object }
    AuthZENEvaluations:
      type: object
      properties:
        <<: *authzen
        evaluations: { type: array, items: { type: object, properties: *authzen } }
        options:
          type: object
          properties: { evaluations_semantic: { type: string, enum: [execute_all, deny_on_first_deny, permit_on_first_permit] } }
    AuthZENSearch:
      type: object
      required: [subject, resource]
      properties:
        <<: *authzen
        page: { type: object, properties: { token: { type: string }, limit: { type: integer } } }
    AuthZENDecision:
      type: object
      required: [decision]
      additionalProperties: false
      properties:
        decision: { type: boolean }
        context: { type: object, description: Why an item of a batch failed }
    AuthZENDecisions:
      anyOf:
        - { $ref: "#/components/schemas/AuthZENDecision" }
        - { type: object, required: [evaluations], properties: { evaluations: { type: array, items: { $ref: "#/components/schemas/AuthZENDecision" } } } }
    AuthZENResults:
      type: object
      required: [page, results]
      additionalProperties: false
      properties:
        page: { type: object, required: [next_token, count], properties: { next_token: { type: string }, count: { type: integer } } }
        results: { type: array, items: { anyOf: [{ $ref: "#/components/schemas/UID" }, { $ref: "#/components/schemas/AuthZENAction" }] } }
