import assert from "node:assert/strict";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import ts from "typescript";
import { Shingle } from "../dist/index.js";
import { serverOf } from "./support.js";

const { url } = serverOf("postgres");
const openapi = await (await fetch(`${url}/openapi.json`)).json();
const resolve = (schema) => (schema.$ref ? openapi.components.schemas[schema.$ref.split("/").pop()] : schema);

const file = fileURLToPath(new URL("../src/types.ts", import.meta.url));
const program = ts.createProgram([file], { strict: true, lib: ["lib.es5.d.ts"], types: [] });
const checker = program.getTypeChecker();
const declared = new Map(checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)))
  .map((symbol) => [symbol.name, checker.getDeclaredTypeOfSymbol(symbol)]));

// formsOfSchema and formsOfType say in the same words what a value may be: JSON types, quoted constants, and arrays of those.
function formsOfSchema(given) {
  const schema = resolve(given);
  if (schema.anyOf) return schema.anyOf.flatMap(formsOfSchema);
  if (schema.enum) return schema.enum.map((value) => JSON.stringify(value));
  return schema.type === "array" ? formsOfSchema(schema.items).map((form) => `${form}[]`) : [schema.type].flat();
}

function formsOfType(type) {
  if (type.isUnion()) return type.types.flatMap(formsOfType);
  if (checker.isArrayType(type)) return formsOfType(checker.getTypeArguments(type)[0]).map((form) => `${form}[]`);
  if (type.flags & ts.TypeFlags.Object) return ["object"];
  const name = checker.typeToString(type);
  return { undefined: [], true: ["boolean"], false: ["boolean"], number: ["integer"], bigint: ["integer"] }[name] ?? [name];
}

function assertSameKeys(name, given) {
  const schema = resolve(given);
  const want = Object.entries(schema.properties).map(([key, value]) => [key, { required: schema.required?.includes(key) ?? false, forms: new Set(formsOfSchema(value)) }]);
  const got = declared.get(name).getProperties().filter((key) => key.name !== "allowed") // The client adds that one.
    .map((key) => [key.name, { required: !(key.flags & ts.SymbolFlags.Optional), forms: new Set(formsOfType(checker.getTypeOfSymbol(key))) }]);
  assert.deepEqual(Object.fromEntries(got), Object.fromEntries(want), name);
}

for (const [operationId, call, requestType, answerType] of [
  ["authorize", (shingle) => shingle.authorize({}), "Request", "Decision"],
  ["authorizeBatch", (shingle) => shingle.batch([])],
  ["slice", (shingle) => shingle.slice({}), "SliceRequest", "Slice"],
  ["filter", (shingle) => shingle.filter({}), "FilterQuery", "Filter"],
  ["list", (shingle) => shingle.list({}).next(), "ListQuery", "Page"],
  ["invalidate", (shingle) => shingle.invalidate({}), "Invalidation"],
]) {
  test(`${operationId} is as the OpenAPI document says`, async () => {
    let operation;
    const record = async (target, { method }) => {
      operation = openapi.paths[new URL(target).pathname][method.toLowerCase()];
      return new Response("{}");
    };
    await assert.rejects(call(new Shingle(url, { fetch: record })), { name: "BadAnswerError" });
    assert.equal(operation.operationId, operationId);
    if (requestType) assertSameKeys(requestType, operation.requestBody.content["application/json"].schema);
    if (answerType) assertSameKeys(answerType, operation.responses[200].content["application/json"].schema);
  });
}

test("uids and entities are as the OpenAPI document says", () => {
  for (const name of ["UID", "Entity"]) assertSameKeys(name, openapi.components.schemas[name]);
});
