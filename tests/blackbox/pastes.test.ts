// Loro's memory to step back over one insert grows with the square of its length. A paste must not make it do that.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { test } from "node:test";
import { Gateway, NO_RATE_LIMIT, needs } from "./support/gateway.ts";
import { append, Raw } from "./support/raw.ts";

/** Each is within the limit on one update, and together they are one insert of 3 MB. */
const PARTS = Array.from({ length: 50 }, () => randomBytes(30_000).toString("hex"));

for (const [place, when] of ["before", "between", "after"].entries()) {
  test(`under a cap on memory, a long paste comes ${when} two concurrent keys`, needs("prlimit"), async (t) => {
    const gateway = await Gateway.for(t, { config: NO_RATE_LIMIT });
    const room = `${await gateway.doc()}/public`;
    const writer = await Raw.joined(gateway, room, gateway.operator);
    await writer.type(room, "Notes: ");
    execFileSync("prlimit", ["--pid", String(gateway.pid), `--data=${1536 << 20}`]);

    const all = writer.doc(room).fork();
    const edits = [["<one>"], ["<two>"]].toSpliced(place, 0, PARTS).flatMap((texts, number) => {
      const author = writer.doc(room).fork();
      author.setPeerId(10 + number);
      return texts.map((text) => append(author, text));
    });
    for (const edit of edits) {
      const { status, message } = await writer.update(room, edit);
      assert.equal(status, 0, message);
    }

    all.importBatch(edits);
    const expected = all.getText("text").toString();
    assert.ok((await gateway.text(room)) === expected, "the gateway has another text");
    await gateway.stop("SIGKILL");
    await gateway.start();
    assert.ok((await gateway.text(room)) === expected, "the gateway has loaded another text");
  });
}
