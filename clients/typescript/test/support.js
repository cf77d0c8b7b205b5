// internal/testing/clients starts the databases and gateways, and names them in these variables.
import { Shingle } from "../dist/index.js";

export function serverOf(kind) {
  const [url, database, annsToken] = ["GATEWAY", "DATABASE", "TOKEN"].map((name) => process.env[`SHINGLE_TEST_${kind.toUpperCase()}_${name}`]);
  if (!url) throw new Error("run these tests with: go test ./internal/testing/clients");
  return { url, database, annsToken, shingle: new Shingle(url, { token: "ask", timeoutMs: 60_000 }) };
}

export const uid = (type, id) => ({ type, id: String(id) });
export const [ann, bob, admin] = [0n, 1n, 2n].map((n) => uid("User", 2n ** 53n + n));
export const context = { serial: 2n ** 63n - 1n };
export const viewing = (principal, resource) => ({ principal, action: uid("Action", "view"), resource, context });
