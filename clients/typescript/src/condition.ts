// The ORM is an argument and is never imported. So none has to be installed, and the copy in use is always the application's own.

import type { Filter } from "./types.js";

type Pieces = Pick<Filter, "pieces" | "values">;

/**
 * Turns a filter into a condition for Drizzle, Kysely or Prisma's raw queries.
 *
 * @param sql The library's `sql` template tag. For Kysely, pass `sql<boolean>`.
 */
export function condition<Condition>(sql: (pieces: TemplateStringsArray, ...values: string[]) => Condition, filter: Pieces): Condition {
  const pieces = bracketed(filter);
  return sql(Object.assign(pieces, { raw: [...pieces] }), ...filter.values);
}

/** What `knexCondition` uses of a Knex instance or transaction. */
interface Knex<Raw> {
  client: { dialect: string; driverName: string };
  raw(sql: string, bindings: readonly (string | NoInfer<Raw>)[]): Raw;
  raw(sql: string): Raw;
}

/** Turns a filter into a condition for Knex's `where`. */
export function knexCondition<Raw>(knex: Knex<Raw>, filter: Pieces): Raw {
  // Knex looks for placeholders only in a raw that has bindings, so each piece is a raw of its own, bound like a value.
  const parts = bracketed(filter).flatMap((piece, i) => [knex.raw(escapeForKnex(knex.client, piece)), ...filter.values.slice(i, i + 1)]);
  return knex.raw(parts.map(() => "?").join(" "), parts);
}

/** Keeps a question mark in a piece from being taken for a placeholder, when the whole statement is put together. */
function escapeForKnex(client: Knex<unknown>["client"], piece: string): string {
  if (client.driverName === "mysql" && piece.includes("?")) {
    throw new TypeError("the filter's SQL holds a question mark, which the mysql driver would take for a placeholder; use mysql2");
  }
  if (client.dialect !== "postgresql") {
    return piece;
  }
  if (piece.includes("\\?")) {
    throw new TypeError("the filter's SQL holds \\?, and Knex would drop the backslash; in the mapping, write [?] in a pattern or chr(63) in text");
  }
  return piece.replaceAll("?", "\\?");
}

/** Returns the pieces in brackets, so that an OR in them cannot reach the conditions beside it. */
function bracketed(filter: Pieces): string[] {
  if (!Array.isArray(filter.pieces) || filter.pieces.length !== filter.values.length + 1) {
    throw new TypeError("expected the answer of filter(), awaited");
  }
  return filter.pieces.map((piece, i) => `${i === 0 ? "(" : ""}${piece}${i === filter.values.length ? ")" : ""}`);
}
