// Holds events to OCSF's published schema. `tests/ocsf/README.md` says where that is from.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { Ajv2020 } from "ajv/dist/2020.js";

const schema = JSON.parse(readFileSync("tests/ocsf/api_activity.schema.json", "utf8"));
export const isOcsf = new Ajv2020({ strict: false, unicodeRegExp: false, inlineRefs: false }).compile(schema);

export function assertOcsf(event: any) {
  assert.ok(isOcsf(event), `${JSON.stringify(isOcsf.errors)} in ${JSON.stringify(event)}`);
  const { class_uid, activity_id, type_uid, metadata } = event as any;
  assert.equal(type_uid, class_uid * 100 + activity_id);
  assert.ok(schema.$id.endsWith(`/${metadata.version}/classes/api_activity?profiles=${metadata.profiles}`));
}
