import assert from "node:assert/strict";
import { after, describe, test } from "node:test";
import * as drizzle from "drizzle-orm";
import * as mysqlCore from "drizzle-orm/mysql-core";
import { drizzle as drizzleMySQL } from "drizzle-orm/mysql2";
import { drizzle as drizzlePostgres } from "drizzle-orm/node-postgres";
import * as pgCore from "drizzle-orm/pg-core";
import createKnex from "knex";
import * as kysely from "kysely";
import mysql from "mysql2";
import pg from "pg";
import { condition, knexCondition } from "../dist/index.js";
import { admin, ann, bob, serverOf, uid, viewing } from "./support.js";

const mysqlOptions = (uri) => ({ uri, supportBigNumbers: true, bigNumberStrings: true });
const poolOf = (kind, url) => (kind === "postgres" ? new pg.Pool({ connectionString: url }) : mysql.createPool(mysqlOptions(url)));
const [before, behind] = ["hidden ? $1 %", "trash ? $2 %s"];

// Each ORM runs the same query: docs joined to folders, with the filters between two parameters of its own, ordered and paged.
const orms = {
  drizzle(kind, url) {
    const [core, table, connect] = kind === "postgres" ? [pgCore, pgCore.pgTable, drizzlePostgres] : [mysqlCore, mysqlCore.mysqlTable, drizzleMySQL];
    const id = () => core.bigint({ mode: "bigint" });
    const docs = table("docs", { id: id(), folder_id: id(), title: core.text() });
    const folders = table("folders", { id: id(), name: core.text() });
    const pool = poolOf(kind, url);
    const { and, desc, eq, ne, sql } = drizzle;
    return {
      close: () => pool.end(),
      select(alias, filters, limit, offset) {
        const d = alias ? core.alias(docs, alias) : docs;
        return connect(pool).select({ id: d.id, folder_id: d.folder_id }).from(d).innerJoin(folders, eq(folders.id, d.folder_id))
          .where(and(ne(d.title, before), ...filters.map((filter) => condition(sql, filter)), ne(folders.name, behind)))
          .orderBy(folders.name, desc(d.id)).limit(limit).offset(offset);
      },
    };
  },

  kysely(kind, url) {
    const db = new kysely.Kysely({ dialect: new (kind === "postgres" ? kysely.PostgresDialect : kysely.MysqlDialect)({ pool: poolOf(kind, url) }) });
    return {
      close: () => db.destroy(),
      select(alias, filters, limit, offset) {
        const d = alias ?? "docs";
        return db.selectFrom(`docs as ${d}`).innerJoin("folders", "folders.id", `${d}.folder_id`).select([`${d}.id`, `${d}.folder_id`])
          .where((eb) => eb.and([eb(`${d}.title`, "<>", before), ...filters.map((filter) => condition(kysely.sql, filter)), eb("folders.name", "<>", behind)]))
          .orderBy("folders.name").orderBy(`${d}.id`, "desc").limit(limit).offset(offset).execute();
      },
    };
  },

  knex(kind, url) {
    const knex = createKnex(kind === "postgres" ? { client: "pg", connection: url } : { client: "mysql2", connection: mysqlOptions(url) });
    return {
      close: () => knex.destroy(),
      select(alias, filters, limit, offset) {
        const d = alias ?? "docs";
        const query = knex({ [d]: "docs" }).join("folders", "folders.id", `${d}.folder_id`).select(`${d}.id`, `${d}.folder_id`).whereNot(`${d}.title`, before);
        filters.forEach((filter) => query.where(knexCondition(knex, filter)));
        return query.whereNot("folders.name", behind).orderBy("folders.name").orderBy(`${d}.id`, "desc").limit(limit).offset(offset);
      },
    };
  },
};

const viewDocs = (user) => viewing(user, { type: "Doc" });
const openFolders = (principal) => ({ principal, action: uid("Action", "open"), resource: { type: "Folder" } });
const auditFolders = (principal) => ({ principal, action: uid("Action", "audit"), resource: { type: "Folder" } });
const cases = {
  "one user": { queries: [viewDocs(ann)], kinds: ["where"] },
  "the user whose id rounds to the same number": { queries: [viewDocs(bob)], kinds: ["where"] },
  "an alias": { alias: "Mine", queries: [{ ...viewDocs(bob), alias: "Mine" }], kinds: ["where"] },
  "several filters": { queries: [viewDocs(ann), openFolders(ann), viewDocs(bob)], kinds: ["where", "where", "where"] },
  "all rows": { queries: [auditFolders(admin)], kinds: ["all"] },
  "no rows": { queries: [auditFolders(ann)], kinds: ["none"] },
};

async function allowedAmong(shingle, rows, queries) {
  for (const query of queries) {
    const { type } = query.resource;
    const results = await shingle.batch(rows.map((row) => ({ ...query, alias: undefined, resource: uid(type, type === "Doc" ? row.id : row.folder_id) })));
    assert.deepEqual(results.filter((result) => result.error), []);
    rows = rows.filter((_, i) => results[i].allowed);
  }
  return rows;
}

for (const kind of ["postgres", "mysql"]) {
  const { shingle, database } = serverOf(kind);

  test(`on ${kind}, the pieces and the values hold what ORMs take for placeholders`, async () => {
    const { pieces, values } = await shingle.filter(viewDocs(ann));
    for (const text of ["?", "??", "%s", ":name", "::", "`", "{x}", "$1"]) {
      assert.ok(pieces.join("").includes(text) && values.join("").includes(text), text);
    }
  });

  for (const [name, open] of Object.entries(orms)) {
    describe(`${name} on ${kind} gives the rows that authorize allows`, () => {
      const orm = open(kind, database);
      after(orm.close);
      for (const [title, { alias, queries, kinds }] of Object.entries(cases)) {
        test(title, async () => {
          const filters = await Promise.all(queries.map((query) => shingle.filter(query)));
          assert.deepEqual(filters.map((filter) => filter.kind), kinds);
          const every = await orm.select(alias, [], 1000, 0);
          const want = await allowedAmong(shingle, every, queries);
          assert.ok(kinds[0] !== "where" || (want.length > 7 && want.length < every.length), `${want.length} of ${every.length} rows prove little`);
          for (let offset = 0; offset <= want.length; offset += 7) {
            assert.deepEqual(await orm.select(alias, filters, 7, offset), want.slice(offset, offset + 7));
          }
        });
      }
    });
  }
}

test("a condition is in brackets", () => {
  assert.deepEqual(condition((pieces, ...values) => [[...pieces], values], { pieces: ["a = ", " OR b"], values: ["x"] }), [["(a = ", " OR b)"], ["x"]]);
});

test("what Knex or its driver would corrupt is refused", () => {
  assert.throws(() => knexCondition(createKnex({ client: "pg" }), { pieces: ["a ~ 'b\\?'"], values: [] }), /drop the backslash/);
  assert.throws(() => knexCondition(createKnex({ client: "mysql" }), { pieces: ["a = '?'"], values: [] }), /use mysql2/);
});

test("a filter that was not awaited is refused", () => {
  assert.throws(() => condition(drizzle.sql, Promise.resolve()), /awaited/);
});
