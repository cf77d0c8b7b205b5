// The wire format and limits of Amazon Verified Permissions, for one policy store.
const { Refusal, call, parse, policySet } = require("./cedar");

const storeID = "test-store";
const limits = { body: 1_000_000, parents: 99, batch: 30, batchEntities: 100, page: 50, batchGet: 100, id: 612 };
const exceptions = { 400: "ValidationException", 403: "AccessDeniedException", 404: "ResourceNotFoundException" };

// The service makes up its own ids, whatever the annotations say. These can be turned back into the names.
const serviceID = (name) => Buffer.from(name).toString("hex");
const key = (uid) => JSON.stringify([uid.type, uid.id]);
const toUID = ({ entityType, entityId }) => ({ type: entityType, id: entityId });
const fromUID = (uid) => uid && { entityType: uid.type, entityId: uid.id };

function check(holds, message) {
  if (!holds) throw new Refusal(400, message);
}

class PolicyStore {
  #dates = new Map();

  constructor({ checkEntities, policies, links }, schema, previous) {
    Object.assign(this, { checkEntities, schema, policies: policySet(policies, links, serviceID) });
    const now = new Date(Math.max(Date.now(), Number(previous?.now ?? 0) + 1));
    for (const [id, text] of Object.entries({ ...this.policies.staticPolicies, ...this.policies.templates })) {
      const before = previous?.#dates.get(id);
      this.#dates.set(id, before?.text === text ? before : { text, date: now });
    }
    this.now = now;
  }

  answer({ headers }, body) {
    if (!headers.authorization?.startsWith("AWS4-HMAC-SHA256 ")) throw new Refusal(403, "the request is not signed");
    check(headers["content-type"] === "application/x-amz-json-1.0", "wrong content type");
    check(body.length <= limits.body, "the request is over 1 MB");
    const input = parse(body.toString());
    if ((input.policyStoreId ?? input.requests?.[0].policyStoreId) !== storeID) throw new Refusal(404, "no such policy store");
    const operation = headers["x-amz-target"].replace("VerifiedPermissions.", "");
    check(/^[A-Z]/.test(operation) && this[operation], `no operation ${operation}`);
    return this[operation](input);
  }

  refusal({ status, message }) {
    return { status: 400, body: { __type: exceptions[status], message } };
  }

  IsAuthorized(input) {
    return this.#decide(input, readEntities(input));
  }

  BatchIsAuthorized(input) {
    const { requests } = input;
    const entities = readEntities(input);
    check(requests.length >= 1 && requests.length <= limits.batch, `a batch holds 1 to ${limits.batch} requests`);
    const shared = (role) => new Set(requests.map((request) => key(toUID(request[role])))).size === 1;
    check(shared("principal") || shared("resource"), "a batch must share its principal or its resource");
    for (const role of ["principal", "resource"]) {
      const types = new Set(requests.map((request) => request[role].entityType));
      check(entities.filter((e) => types.has(e.uid.type)).length <= limits.batchEntities, `too many ${role}s`);
    }
    return { results: requests.map((request) => ({ request, ...this.#decide(request, entities) })) };
  }

  #decide(request, entities) {
    const [principal, resource] = [request.principal, request.resource].map(toUID);
    for (const uid of [principal, resource]) {
      check(uid.id !== "" && [...uid.id].length <= limits.id, `entityId must have a length from 1 to ${limits.id}`);
      check(countAncestors(uid, entities) <= limits.parents, `${uid.type} has more than ${limits.parents} transitive parents`);
    }
    check(!request.context || request.context.cedarJson, "context must be left out or hold a value");
    const { decision, diagnostics } = call("isAuthorized", {
      principal,
      resource,
      action: { type: request.action.actionType, id: request.action.actionId },
      context: parse(request.context?.cedarJson ?? "{}"),
      policies: this.policies,
      ...(this.checkEntities ? { entities, schema: this.schema } : { entities: [...entities, ...actionEntities(this.schema)] }),
    }).response;
    return {
      decision: decision.toUpperCase(),
      determiningPolicies: diagnostics.reason.map((policyId) => ({ policyId })),
      errors: diagnostics.errors.map((e) => ({ errorDescription: `error while evaluating policy \`${e.policyId}\`: ${e.error.message}` })),
    };
  }

  GetSchema() {
    return { policyStoreId: storeID, schema: JSON.stringify(this.schema) };
  }

  ListPolicies(input) {
    const statics = Object.keys(this.policies.staticPolicies).map((id) => this.#static(id, {}));
    const links = this.policies.templateLinks.map(({ newId, templateId, values }) => ({
      policyId: newId,
      policyType: "TEMPLATE_LINKED",
      lastUpdatedDate: this.now,
      definition: {
        templateLinked: { policyTemplateId: templateId, principal: fromUID(values["?principal"]), resource: fromUID(values["?resource"]) },
      },
    }));
    return page("policies", [...statics, ...links], input);
  }

  BatchGetPolicy({ requests }) {
    check(requests.length >= 1 && requests.length <= limits.batchGet, `a batch holds 1 to ${limits.batchGet} policies`);
    const output = { results: [], errors: [] };
    for (const { policyId } of requests) {
      const statement = this.policies.staticPolicies[policyId];
      if (statement) output.results.push(this.#static(policyId, { statement }));
      else output.errors.push({ policyId, code: "POLICY_NOT_FOUND", message: "no such policy" });
    }
    return output;
  }

  #static(policyId, definition) {
    return { policyId, policyType: "STATIC", lastUpdatedDate: this.#dates.get(policyId).date, definition: { static: definition } };
  }

  ListPolicyTemplates(input) {
    const items = Object.keys(this.policies.templates).map((id) => ({ policyTemplateId: id, lastUpdatedDate: this.#dates.get(id).date }));
    return page("policyTemplates", items, input);
  }

  GetPolicyTemplate({ policyTemplateId }) {
    const statement = this.policies.templates[policyTemplateId];
    if (!statement) throw new Refusal(404, "no such template");
    return { policyTemplateId, statement, lastUpdatedDate: this.#dates.get(policyTemplateId).date };
  }
}

function page(name, items, { maxResults = 10, nextToken = "0" }) {
  check(maxResults <= limits.page, `a page holds at most ${limits.page}`);
  const end = Number(nextToken) + maxResults;
  return { [name]: items.slice(Number(nextToken), end), nextToken: end < items.length ? String(end) : undefined };
}

function readEntities(input) {
  const entities = parse(input.entities?.cedarJson ?? "[]");
  check(!entities.some((e) => /(^|::)Action$/.test(e.uid.type)), "action entities may not be sent");
  return entities;
}

function countAncestors(uid, entities) {
  const parents = new Map(entities.map((e) => [key(e.uid), e.parents.map(key)]));
  const seen = new Set(parents.get(key(uid)));
  for (const ancestor of seen) parents.get(ancestor)?.forEach((parent) => seen.add(parent));
  return seen.size;
}

function actionEntities(schema) {
  return Object.entries(schema).flatMap(([namespace, { actions }]) => {
    const qualify = (type = "Action") => (namespace && type === "Action" ? `${namespace}::Action` : type);
    return Object.entries(actions).map(([id, { memberOf }]) => ({
      uid: { type: qualify(), id },
      attrs: {},
      parents: (memberOf ?? []).map((parent) => ({ type: qualify(parent.type), id: parent.id })),
    }));
  });
}

module.exports = { PolicyStore };
