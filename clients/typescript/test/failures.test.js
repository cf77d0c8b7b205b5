import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { test } from "node:test";
import { inspect } from "node:util";
import { Shingle } from "../dist/index.js";
import { parse, stringify } from "../dist/json.js";

const request = { principal: 'User::"a"', action: 'Action::"b"', resource: 'Doc::"c"' };
const allow = { version: "v", decision: "allow", reasons: [], errors: [] };
const overloaded = { error: { code: "overloaded", message: "later" } };

const reply = (status, body, headers) => (response) => response.writeHead(status, headers).end(typeof body === "string" ? body : JSON.stringify(body));
const hangUp = (response) => response.destroy();
const stall = (response) => response.writeHead(200).write("{");

// Starts a server that gives the replies in turn, and then repeats the last. `times` says when each request came.
async function scripted(t, replies, options) {
  const times = [];
  const server = createServer((_, response) => replies[Math.min(times.push(performance.now()), replies.length) - 1](response));
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  return { times, shingle: new Shingle(`http://127.0.0.1:${server.address().port}/`, options) };
}

for (const [name, answer, error] of [
  ["a page of HTML", reply(200, "<html>allow</html>"), "BadAnswerError"],
  ["null", reply(200, "null"), "BadAnswerError"],
  ["an answer that is cut short", reply(200, JSON.stringify(allow).slice(0, -1)), "BadAnswerError"],
  ["another service's answer", reply(200, { allowed: true, decision: true }), "BadAnswerError"],
  ["an unknown decision", reply(200, { ...allow, decision: "Allow" }), "BadAnswerError"],
  ["an allow with a failure's status", reply(500, allow), "BadAnswerError"],
  ["an allow beside a failure", reply(200, { ...allow, ...overloaded }), "GatewayError"],
  ["a redirect", reply(307, "", { Location: "/elsewhere" }), "BadAnswerError"],
  ["a failure that may not be repeated", reply(502, overloaded, { "Retry-After": "0" }), "GatewayError"],
]) {
  test(`${name} is an error`, async (t) => {
    const { shingle } = await scripted(t, [answer, reply(200, allow)]);
    await assert.rejects(shingle.authorize(request), { name: error });
  });
}

test("a batch, a filter and a page must be whole", async (t) => {
  const { shingle } = await scripted(t, [reply(200, { version: "v", results: [allow], uids: [], kind: "where", table: "t", sql: "", args: [], pieces: ["1=1"], values: ["a"] })]);
  await assert.rejects(shingle.batch([request, request]), /no valid "results"/);
  await assert.rejects(shingle.filter(request), /1 pieces around 1 values/);
  await assert.rejects(shingle.list(request).next(), /no valid "cursor"/);
});

test("an empty page does not end a list", async (t) => {
  const uid = { type: "Doc", id: "1" };
  const { shingle } = await scripted(t, [reply(200, { version: "v", uids: [], cursor: "c" }), reply(200, { version: "v", uids: [uid], cursor: null })]);
  assert.deepEqual((await shingle.list(request).next()).value, uid);
});

test("a call is repeated after Retry-After, and after a broken connection", async (t) => {
  const { shingle, times } = await scripted(t, [reply(503, overloaded, { "Retry-After": "1" }), hangUp, reply(200, allow)]);
  assert.equal((await shingle.authorize(request)).allowed, true);
  assert.ok(times[1] - times[0] >= 990);
});

test("retries come to an end", async (t) => {
  const busy = await scripted(t, [reply(503, overloaded, { "Retry-After": new Date(0).toUTCString() })], { retries: 3 });
  await assert.rejects(busy.shingle.authorize(request), { code: "overloaded", status: 503, retryAfter: 0 });
  assert.equal(busy.times.length, 4);
  await assert.rejects((await scripted(t, [hangUp])).shingle.authorize(request), { name: "ConnectionError" });
});

test("a wait that is longer than the timeout is left to the caller", async (t) => {
  const { shingle } = await scripted(t, [reply(503, overloaded, { "Retry-After": "3600" }), reply(200, allow)]);
  await assert.rejects(shingle.authorize(request), { code: "overloaded", retryAfter: 3600 });
});

test("the timeout covers the body", async (t) => {
  await assert.rejects((await scripted(t, [stall], { timeoutMs: 100 })).shingle.authorize(request), { name: "TimeoutError" });
});

test("a signal ends a call", async (t) => {
  const caller = new AbortController();
  const { shingle } = await scripted(t, [() => caller.abort(new Error("gone"))]);
  await assert.rejects(shingle.authorize(request, { signal: caller.signal }), { message: "gone" });
});

test("bad settings are refused, and the token is never shown", async () => {
  const url = "http://127.0.0.1:8480";
  assert.throws(() => new Shingle("localhost:8480"), /must look like/);
  assert.throws(() => new Shingle(url, { token: "secret\n" }), (error) => !inspect(error).includes("secret"));
  assert.ok(!inspect(new Shingle(url, { token: "secret" }), { depth: null }).includes("secret"));
  await assert.rejects(new Shingle(url, { fetch: assert.fail, timeoutMs: 0 }).authorize(request), /timeoutMs is 0/);
});

test("JSON keeps integers, and leaves digits in text alone", () => {
  const value = { a: [-(2n ** 63n), 2n ** 53n, 2 ** 53 - 1], b: '\\",9007199254740993,"$1', ["__proto__"]: 2n ** 60n };
  assert.deepEqual(parse(stringify(value)), value);
  assert.deepEqual(parse("[0.12345678901234567,9007199254740993]"), [0.12345678901234566, 9007199254740993n]);
  for (const bad of [NaN, 1.5, new Set([1]), new Map(), Promise.resolve(1)]) {
    assert.throws(() => stringify({ context: { bad } }), /"bad" is/);
  }
});
