// Rust Cedar, and what the three wire formats share.
const v8 = require("node:v8");
const vm = require("node:vm");

// Node 20 can crash when it deoptimizes a call that it inlined into WebAssembly.
v8.setFlagsFromString("--no-turbo-inline-js-wasm-calls");
// Optimizing Cedar costs more than it saves in a process that lives for one test.
v8.setFlagsFromString("--liftoff-only");
if (!JSON.rawJSON) v8.setFlagsFromString("--harmony-json-parse-with-source");
const exactJSON = JSON.rawJSON ? JSON : vm.runInNewContext("JSON");

const cedar = require("@cedar-policy/cedar-wasm/nodejs");

// Refusal is an answer other than a decision. Each wire format words it in its own way.
class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

// parse keeps 64-bit numbers exact on their way to Cedar.
function parse(text) {
  const keep = (_, value, { source }) =>
    Number.isInteger(value) && !Number.isSafeInteger(value) ? exactJSON.rawJSON(source) : value;
  try {
    return exactJSON.parse(text, keep);
  } catch (error) {
    throw new Refusal(400, error.message);
  }
}

// call runs one of Cedar's functions, and refuses what Cedar refuses.
function call(name, input) {
  let answer;
  try {
    answer = cedar[name](input);
  } catch (error) {
    throw new Refusal(400, String(error));
  }
  if (answer.type !== "success") throw new Refusal(400, answer.errors.map((e) => e.message).join("; "));
  return answer;
}

function parseUID(text) {
  const { entity } = call("policyToJson", `permit(principal == ${text}, action, resource);`).json.principal;
  return entity.__entity ?? entity;
}

// printUID gives Rust's own spelling of a uid.
function printUID(entity) {
  const any = { op: "All" };
  const policy = { effect: "permit", principal: { op: "==", entity }, action: any, resource: any, conditions: [] };
  return call("policyToText", policy).text.match(/principal == (.*"),\s*action,/s)[1];
}

function statements(text) {
  const found = [];
  let start = 0;
  for (const token of text.matchAll(/\/\/.*|"(?:[^"\\]|\\[^])*"|;/g)) {
    if (token[0] === ";") found.push(text.slice(start, (start = token.index + 1)));
  }
  return found;
}

// policySet names policies as the Cedar CLI does, and then passes each name through rename.
function policySet(text, links, rename = (id) => id) {
  const set = { staticPolicies: {}, templates: {}, templateLinks: [] };
  for (const [position, statement] of statements(text).entries()) {
    const template = cedar.templateToJson(statement);
    const { annotations } = template.json ?? call("policyToJson", statement).json;
    set[template.json ? "templates" : "staticPolicies"][rename(annotations?.id ?? `policy${position}`)] = statement;
  }
  for (const { template_id, link_id, args } of links) {
    const values = {};
    for (const slot in args) values[slot] = typeof args[slot] === "string" ? parseUID(args[slot]) : args[slot];
    set.templateLinks.push({ templateId: rename(template_id), newId: rename(link_id), values });
  }
  return set;
}

function schemaJSON(text) {
  return text.trimStart().startsWith("{") ? JSON.parse(text) : call("schemaToJson", text).json;
}

module.exports = { Refusal, call, parse, parseUID, policySet, printUID, schemaJSON };
