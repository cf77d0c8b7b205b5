// cedar-agent's wire format and limits.
const { Refusal, call, parse, parseUID, printUID } = require("./cedar");

const maxBody = 1 << 20;

// What Cedar gained after 2.5, the version that cedar-agent is built with, as it shows in a policy's JSON.
const newerCedar = /"op":"is"|"(is|hasTag|getTag|isEmpty|datetime|duration|offset|durationSince|toDate|toTime|to[A-Z]\w+s)":[{[]|"attr":\[/;

// Rust prints policy ids with the escapes that it uses for entity ids.
const printID = (id) => printUID({ type: "T", id }).slice('T::"'.length, -1);

class Agent {
  constructor({ token, cedar2 }, policies) {
    Object.assign(this, { token, cedar2, policies, schema: {} });
  }

  answer({ method, url, headers }, body) {
    if (this.token && headers.authorization !== this.token) throw new Refusal(401, "the key is wrong");
    if (body.length > maxBody) throw new Refusal(413, "the body is over 1 MiB");
    switch (`${method} ${url}`) {
      case "POST /v1/is_authorized":
        return this.decide(parse(body.toString()));
      case "PUT /v1/policies":
        return this.putPolicies(parse(body.toString()));
      case "GET /v1/schema":
        return this.schema;
      case "PUT /v1/schema":
        return this.putSchema(parse(body.toString()));
      case "DELETE /v1/schema":
        this.schema = {};
        return undefined;
    }
    throw new Refusal(404, "no such route");
  }

  refusal({ status, message }) {
    return { status, body: { reason: "The request was refused", description: message, code: status } };
  }

  decide({ principal, action, resource, context, entities }) {
    const [, unknown] = JSON.stringify([context, entities]).match(/"fn":"(datetime|duration)"/) ?? [];
    if (this.cedar2 && unknown) {
      const errors = [`error occurred while evaluating entity attributes: extension function does not exist: ${unknown}`];
      return { decision: "Deny", diagnostics: { reason: [], errors } };
    }
    const { decision, diagnostics } = call("isAuthorized", {
      principal: normalUID(principal),
      action: normalUID(action),
      resource: normalUID(resource),
      context: context ?? {},
      entities: (entities ?? []).map((entity) => (this.cedar2 ? { ...entity, tags: undefined } : entity)),
      policies: this.policies,
    }).response;
    return {
      decision: decision === "allow" ? "Allow" : "Deny",
      diagnostics: {
        reason: diagnostics.reason.map(printID),
        errors: diagnostics.errors.map((e) => `error occurred while evaluating policy \`${printID(e.policyId)}\`: ${e.error.message}`),
      },
    };
  }

  putPolicies(list) {
    if (!Array.isArray(list)) throw new Refusal(422, "expected an array");
    const staticPolicies = {};
    for (const { id, content } of list) {
      if (Object.hasOwn(staticPolicies, id)) throw new Refusal(400, `the id ${id} is repeated`);
      const { json } = call("policyToJson", content);
      if (this.cedar2 && newerCedar.test(JSON.stringify(json))) throw new Refusal(400, `Cedar 2.5 cannot parse ${id}`);
      staticPolicies[id] = content;
    }
    validate(this.schema, { staticPolicies });
    this.policies = { staticPolicies };
    return list;
  }

  putSchema(schema) {
    validate(schema, this.policies);
    return (this.schema = schema);
  }
}

function validate(schema, policies) {
  if (Object.keys(schema).length === 0) return;
  const [invalid] = call("validate", { schema, policies }).validationErrors;
  if (invalid) throw new Refusal(400, invalid.error.message);
}

function normalUID(text) {
  if (typeof text !== "string") throw new Refusal(422, "a uid must be a string");
  const uid = parseUID(text);
  if (printUID(uid) !== text) throw new Refusal(400, `${text} needs to be normalized: ${printUID(uid)}`);
  return uid;
}

module.exports = { Agent };
