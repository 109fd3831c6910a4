// Our client when its gateway goes back to a backup.
import assert from "node:assert/strict";
import { test } from "node:test";
import { editor, reconnectNow, textByAuthor } from "./support/client-editor.ts";
import { restorable } from "./support/restorable.ts";

test("open editors give a restored gateway its lost edits back", { concurrency: true }, async (t) => {
  const { gateway, backUp } = await restorable(t, "[limits.document]\nauthor_wait_seconds = 2");
  async function pair(doc?: string) {
    doc ??= await gateway.doc();
    const [ann, bob] = [await editor(t, gateway, doc), await editor(t, gateway, doc)];
    const say = async (writer: typeof ann, text: string) => {
      await writer.save(text);
      await Promise.all([ann.reaches(writer.text()), bob.reaches(writer.text())]);
    };
    return { ann, bob, say, room: `${doc}/public` };
  }
  // The backup knows the peer IDs of the first and the third pair.
  const [known, forgotten, left] = [await pair(), await pair(), await pair()];
  for (const { ann, bob, say } of [known, left]) {
    await say(ann, "A0 ");
    await say(bob, "B0 ");
  }
  const restore = await backUp();
  for (const { ann, bob, say } of [known, forgotten, left]) {
    for (const round of [1, 2]) {
      await say(ann, `A${round} `);
      await say(bob, `B${round} `);
    }
    await bob.goOffline();
  }
  await restore();
  reconnectNow();

  const returns = Object.entries({ known, forgotten }).map(([name, { ann, bob, room, say }]) =>
    t.test(`each from its own author, under a peer ID that is ${name}`, async () => {
      ann.type("A3 ");
      // The first edit rests on none of the other's.
      const alone = await editor(t, gateway, ann.document.id, { user: ann.user });
      await alone.reaches(name === "known" ? "A0 B0 A1 " : "A1 ");
      assert.equal(ann.tier.isSaved, false);
      bob.goOnline();
      await ann.tier.whenSaved();
      await bob.reaches(ann.text());
      await say(bob, "B3 ");
      const rounds = name === "known" ? [0, 1, 2, 3] : [1, 2, 3];
      assert.deepEqual(
        await textByAuthor(gateway, room),
        rounds.flatMap((round) => [
          [ann.user.id, `A${round} `],
          [bob.user.id, `B${round} `],
        ]),
      );
      assert.deepEqual([ann.heard(), bob.heard()], [[], []]);
    }),
  );

  await t.test("edits that rest on those of an author who stays away are handed back", async () => {
    const { ann, room } = left;
    ann.type("A3 ");
    await assert.rejects(ann.tier.whenSaved(), { reason: "foreign-peer" });
    const { text } = await ann.events.next(({ name }) => name === "refused");
    assert.equal(text.replaceAll("\n", ""), "B1 A2 B2 A3 ");
    await ann.save("A4 ");
    assert.deepEqual([ann.text(), await gateway.text(room)], Array(2).fill("A0 B0 A1 A4 "));
  });
  await Promise.all(returns);
});
