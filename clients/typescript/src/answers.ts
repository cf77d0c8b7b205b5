// Checks that a body is the answer that was asked for, so that nothing else can pass for an allow.

import { BadAnswerError, GatewayError } from "./errors.js";
import type { Decision, Filter, Page, Slice } from "./types.js";

type Check = (value: unknown) => boolean;

const isText: Check = (value) => typeof value === "string";
const oneOf = (...known: string[]): Check => (value) => known.some((word) => word === value);
const listOf = (item: Check): Check => (value) => Array.isArray(value) && value.every(item);
const objectOf = (checks: Record<string, Check>): Check => (value) =>
  isObject(value) && Object.entries(checks).every(([key, check]) => check(value[key]));

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function read<T>(body: unknown, checks: Partial<Record<keyof T, Check>>): T {
  for (const [key, check] of Object.entries(checks as Record<string, Check>)) {
    if (!isObject(body) || !check(body[key])) {
      throw new BadAnswerError(`the answer has no valid "${key}"`);
    }
  }
  return body as T;
}

/** Returns the failure that a body holds, if it holds one. */
export function failure(body: unknown): GatewayError | undefined {
  if (!objectOf({ error: objectOf({ code: isText, message: isText }) })(body)) {
    return undefined;
  }
  const { error } = body as { error: { code: string; message: string } };
  return new GatewayError(error.code, error.message);
}

export function decision(body: unknown): Decision {
  const answer = read<Omit<Decision, "allowed">>(body, {
    version: isText,
    decision: oneOf("allow", "deny"),
    reasons: listOf(isText),
    errors: listOf(objectOf({ policy: isText, message: isText })),
  });
  return { ...answer, allowed: answer.decision === "allow" };
}

export function results(body: unknown, count: number): unknown[] {
  return read<{ results: unknown[] }>(body, { results: (value) => Array.isArray(value) && value.length === count }).results;
}

export function slice(body: unknown): Slice {
  return read<Slice>(body, { version: isText, entities: listOf(isObject), context: isObject });
}

export function filter(body: unknown): Filter {
  const answer = read<Filter>(body, {
    version: isText,
    kind: oneOf("all", "none", "where"),
    table: isText,
    sql: isText,
    args: Array.isArray,
    pieces: listOf(isText),
    values: listOf(isText),
  });
  if (answer.pieces.length !== answer.values.length + 1) {
    throw new BadAnswerError(`the answer has ${answer.pieces.length} pieces around ${answer.values.length} values`);
  }
  return answer;
}

export function page(body: unknown): Page {
  return read<Page>(body, {
    version: isText,
    uids: listOf(objectOf({ type: isText, id: isText })),
    cursor: (value) => value === null || (isText(value) && value !== ""),
  });
}

export function token(body: unknown): string {
  return read<{ token: string }>(body, { token: isText }).token;
}
