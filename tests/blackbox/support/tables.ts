// Changes a database behind the gateway's back, on either store.
import { readFileSync } from "node:fs";
import { onPostgres, sql } from "./gateway.ts";

export type Column = { name: string; type: string; isKey: boolean };

/** Every table of the database, with its columns. */
export function schema(dataDir: string) {
  const query = onPostgres
    ? `SELECT table_name AS owner, column_name AS name, data_type AS type, EXISTS (
         SELECT FROM information_schema.key_column_usage k
         WHERE k.table_name = c.table_name AND k.column_name = c.column_name) AS key
       FROM information_schema.columns c WHERE table_schema = 'public' ORDER BY table_name, ordinal_position`
    : `SELECT t.name AS owner, c.name, lower(c.type) AS type, c.pk AS key
       FROM sqlite_schema t, pragma_table_info(t.name) c WHERE t.type = 'table' ORDER BY t.name, c.cid`;
  const tables = new Map<string, Column[]>();
  for (const { owner, name, type, key } of sql(dataDir, query)) {
    tables.set(owner, [...(tables.get(owner) ?? []), { name, type, isKey: Boolean(key) }]);
  }
  return tables;
}

/** Another value of the column's type. JSON stays JSON. */
function otherValue({ name, type }: Column) {
  if (type.includes("int")) return `coalesce("${name}", 0) + 1000`;
  if (type.includes("bool")) return `NOT "${name}"`;
  if (type === "bytea") return `coalesce("${name}", '') || 'x'::bytea`;
  if (type.includes("blob")) return `CAST(coalesce("${name}", '') || 'x' AS BLOB)`;
  return `coalesce("${name}", '') || ' '`;
}

const place = onPostgres ? "ctid" : "rowid";

/** Picks the row with the largest key. */
function lastRow(table: string, columns: Column[]) {
  const order = columns.filter(({ isKey }) => isKey).map(({ name }) => `"${name}" DESC`);
  return `${place} = (SELECT ${place} FROM ${table} ORDER BY ${order.join(", ")} LIMIT 1)`;
}

export const changeRow = (table: string, columns: Column[], column: Column) =>
  `UPDATE ${table} SET "${column.name}" = ${otherValue(column)} WHERE ${lastRow(table, columns)}`;

export const deleteRow = (table: string, columns: Column[]) => `DELETE FROM ${table} WHERE ${lastRow(table, columns)}`;

/** Copies a row under another key. */
export function addRow(table: string, columns: Column[]) {
  const unique = [`${table}.${columns.findLast(({ isKey }) => isKey).name}`];
  unique.push("chains.name", "audit_inputs.fingerprint", "audit_rows.seq");
  const values = columns.map((it) => (unique.includes(`${table}.${it.name}`) ? otherValue(it) : `"${it.name}"`));
  return `INSERT INTO ${table} SELECT ${values.join(", ")} FROM ${table} WHERE ${lastRow(table, columns)}`;
}

/** Runs `look` while `forgery` has changed `tables`, and then puts them back. */
export async function whileForged<T>(dataDir: string, tables: string[], forgery: string, look: () => T) {
  const save = tables.map((table) => `CREATE TABLE saved_${table} AS SELECT * FROM ${table};`);
  sql(dataDir, `BEGIN; ${save.join("")} ${forgery}; COMMIT`);
  try {
    return await look();
  } finally {
    const restore = (table: string) =>
      `DELETE FROM ${table}; INSERT INTO ${table} SELECT * FROM saved_${table}; DROP TABLE saved_${table};`;
    sql(dataDir, `BEGIN; ${tables.map(restore).join("")} COMMIT`);
  }
}

/** By table or `table.column`, what the manual says that verify does not check. */
export function documentedAsUnchecked() {
  const list = readFileSync("docs/reference/stored-state.md", "utf8").split("## What carries no authority")[1];
  return new Map([...list.matchAll(/^\| `([\w.]+)` \| (\w+) \|/gm)].map(([, name, what]) => [name, what]));
}

export const blob = (bytes: Uint8Array) => {
  const hex = Buffer.from(bytes).toString("hex");
  return onPostgres ? `'\\x${hex}'` : `x'${hex}'`;
};
