import assert from "node:assert/strict";
import { test } from "node:test";
import pg from "pg";
import { Shingle } from "../dist/index.js";
import { admin, ann, bob, context, serverOf, uid, viewing } from "./support.js";

const { shingle, url, database, annsToken } = serverOf("postgres");
const doc = (n) => uid("Doc", 2n ** 53n + BigInt(n));

async function collect(iterator) {
  const items = [];
  for await (const item of iterator) items.push(item);
  return items;
}

test("authorize allows and denies", async () => {
  const allowed = await shingle.authorize(viewing(ann, doc(3)));
  assert.deepEqual([allowed.allowed, allowed.decision, allowed.reasons, allowed.errors], [true, "allow", ["owner"], []]);
  assert.equal((await shingle.authorize(viewing(bob, doc(3)))).allowed, false);
});

test("a request that fails in a batch is not allowed", async () => {
  const results = await shingle.batch([viewing(ann, doc(3)), viewing(ann, uid("Nothing", 1)), viewing(bob, doc(3))]);
  assert.deepEqual(results.map((result) => [result.allowed, result.error?.code]), [[true, undefined], [false, "bad_request"], [false, undefined]]);
  assert.deepEqual(await shingle.batch([]), []);
});

test("64-bit integers survive both ways", async () => {
  const slice = await shingle.slice(viewing(admin, doc(0)));
  assert.deepEqual(slice.context, context);
  assert.equal(slice.entities.find((entity) => entity.uid.type === "Doc").attrs.serial, context.serial);
  const reasons = async (serial) => (await shingle.authorize({ ...viewing(admin, doc(0)), context: { serial } })).reasons;
  assert.ok((await reasons(context.serial)).includes("serial"));
  assert.ok(!(await reasons(context.serial - 1n)).includes("serial"));
  await assert.rejects(reasons(Number(context.serial)), /"serial" is \d+, which is not an exact integer/);
});

test("list goes through the pages", async () => {
  const query = { ...viewing(ann, { type: "Doc" }), limit: 10 };
  const docs = Array.from({ length: 120 }, (_, n) => doc(n));
  const results = await shingle.batch(docs.map((resource) => viewing(ann, resource)));
  const want = docs.filter((_, i) => results[i].allowed);
  assert.deepEqual(await collect(shingle.list(query)), want);
  const [first] = await collect(shingle.pages(query));
  assert.deepEqual(await collect(shingle.list({ ...query, cursor: first.cursor })), want.slice(10));
});

test("a request with the token of an invalidation sees the change", async (t) => {
  const pool = new pg.Pool({ connectionString: database });
  t.after(() => pool.end());
  const request = { principal: uid("User", 1), action: uid("Action", "audit"), resource: doc(0) };
  await pool.query("INSERT INTO users VALUES (1, '', false, 1)");
  assert.equal((await shingle.authorize(request)).allowed, false);
  await pool.query("UPDATE users SET admin = true WHERE id = 1");
  assert.equal((await shingle.authorize(request)).allowed, false, "the old row should be cached");
  const token = await new Shingle(url, { token: "administer" }).invalidate({ uids: [request.principal] });
  assert.equal((await shingle.authorize({ ...request, consistency: { at_least: token } })).allowed, true);
});

test("a user's token stands for the principal", async () => {
  const withToken = (resource, principal_token = annsToken) => ({ ...viewing(undefined, resource), principal_token });
  assert.deepEqual((await shingle.authorize(withToken(doc(3)))).reasons, ["owner"]);
  assert.deepEqual(await collect(shingle.list({ ...withToken({ type: "Doc" }), limit: 20 })), await collect(shingle.list(viewing(ann, { type: "Doc" }))));
  await assert.rejects(shingle.filter(withToken({ type: "Doc" }, "not a token")), { status: 401, code: "bad_principal_token" });
});

test("failures have the gateway's status and code", async () => {
  await assert.rejects(new Shingle(url).authorize(viewing(ann, doc(3))), { name: "GatewayError", status: 401, code: "unauthorized" });
  await assert.rejects(shingle.invalidate({ all: true }), { status: 403, code: "forbidden" });
  await assert.rejects(shingle.slice({ ...viewing(ann, doc(3)), version: "old" }), { status: 409, code: "version_mismatch" });
});
