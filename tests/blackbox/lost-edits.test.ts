// A backup is restored while editors on the stock client stay open.

import assert from "node:assert/strict";
import { cpSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { LoroText } from "loro-crdt";
import { UpdateStatusCode } from "loro-protocol";
import { textFile } from "./support/content.ts";
import { assertAuthors, converged, type Editor, editor, takeTurns } from "./support/editors.ts";
import { eventually } from "./support/events.ts";
import { cli, Gateway, NO_RATE_LIMIT, needsSqlite, scratch, tierPath } from "./support/gateway.ts";

/** One point closes a socket, and leaves a row. */
const HAIR_TRIGGER = "[limits.penalty]\nslow_at = 1\nclose_at = 1\nban_at = 1\n";

/** What happens in one document before the backup. It returns what happens before the restore, and that what follows. */
type Story = (
  gateway: Gateway,
  room: string,
  open: (room?: string, user?: any) => Promise<Editor>,
) => Promise<() => Promise<() => Promise<void>>>;

/** All the stories share one backup and one restore. Their editors are offline after it, until a story reconnects them. */
async function tell(t: any, config: string, how: "restore" | "copy", stories: Record<string, Story>) {
  const gateway = await Gateway.for(t, { config: HAIR_TRIGGER + config });
  const editors: Editor[] = [];
  const begin = async (story: Story) => {
    const content = `${await gateway.doc()}/public`;
    return story(gateway, content, async (room = content, user = undefined) => {
      const opened = await editor(gateway, room, user);
      editors.push(opened);
      return opened;
    });
  };
  const middles = await Promise.all(Object.values(stories).map(begin));
  const backup = join(scratch(), "backup");
  assert.equal(cli(["backup", "--data-dir", gateway.dataDir, "--out", backup]).status, 0);
  const ends = await Promise.all(middles.map((middle) => middle()));

  for (const { client } of editors) client.close();
  await gateway.stop();
  rmSync(gateway.dataDir, { recursive: true });
  if (how === "copy") cpSync(backup, gateway.dataDir, { recursive: true });
  else assert.equal(cli(["restore", "--from", backup, "--data-dir", gateway.dataDir]).status, 0);
  await gateway.start();
  await Promise.all(Object.keys(stories).map((name, at) => t.test(name, ends[at])));
  assert.deepEqual(gateway.rows("operation = 'disconnect'"), []);
}

const twoNewPeers: Story = async (gateway, room, open) => {
  const [ann, bob] = [await open(), await open()];
  const turns: [Editor, string][] = [
    [ann, "a"],
    [bob, "b"],
  ];
  return async () => {
    await takeTurns(turns, 3);
    return async () => {
      for (const each of [ann, bob]) {
        await each.reconnect();
        await each.isToldToWait();
      }
      assert.equal(await gateway.text(room), "");
      ann.type("a");
      bob.type("b");
      assert.equal((await converged(gateway, room, [ann, bob])).length, 8);
      await assertAuthors(gateway, room, turns);
    };
  };
};

describe("lost edits", { concurrency: true, ...needsSqlite }, () => {
  test("come back from their own authors", { concurrency: true }, (t) =>
    tell(t, `${NO_RATE_LIMIT}author_wait_seconds = 600`, "restore", {
      "three editors who took turns, with a reader who is back first": async (gateway, room, open) => {
        const [ann, bob, cy] = [await open(), await open(), await open()];
        const reader = await open(room, await gateway.holder("read", room.split("/")[0]));
        const turns: [Editor, string][] = [
          [ann, "a"],
          [bob, "b"],
          [cy, "c"],
        ];
        await takeTurns(turns);
        return async () => {
          await takeTurns(turns, 30);
          await reader.reaches(ann.text());
          return async () => {
            await reader.reconnect();
            await reader.notices.next((notice) => notice.reason === "subdoc-readonly");
            await bob.reconnect();
            assert.equal((await bob.isToldToWait()).reason, "foreign-peer");
            bob.type("b");
            assert.equal(await gateway.text(room), "abc");
            await Promise.all([ann.reconnect(), cy.reconnect()]);
            assert.equal(await converged(gateway, room, [ann, bob, cy, reader]), `${"abc".repeat(31)}b`);
            await takeTurns(turns);
            await converged(gateway, room, [ann, bob, cy, reader]);
            await assertAuthors(gateway, room, turns);
            // Ninety turns took no rejoin each.
            assert.ok(gateway.rows(`operation = 'join' AND c.name = '${room}'`).length < 20);
          };
        };
      },

      "peer IDs from after the backup go to those who type under them": twoNewPeers,

      "a writer who only watched is not given the typist's peer ID": async (gateway, room, open) => {
        const [ann, watcher] = [await open(), await open()];
        return async () => {
          ann.type("aaa");
          await watcher.reaches("aaa");
          return async () => {
            await watcher.reconnect();
            await watcher.isToldToWait();
            await ann.reconnect();
            await ann.isToldToWait();
            // A client that knows its peer ID need not wait for a keystroke.
            ann.client.socket.send(JSON.stringify({ type: "peers", room, peers: [ann.doc.peerIdStr] }));
            assert.equal(await converged(gateway, room, [ann, watcher]), "aaa");
            await assertAuthors(gateway, room, [[ann, "a"]]);
          };
        };
      },

      "comments that answer one another": async (gateway, content, open) => {
        const [ann, bob] = [await open(`${content}/comments`), await open(`${content}/comments`)];
        const count = (each: Editor) => each.doc.getTree("comments").getNodes().length;
        const say = async (author: Editor, body: string) => {
          const tree = author.doc.getTree("comments");
          const node = tree.createNode(tree.roots()[0]?.id);
          node.data.set("author", author.id);
          node.data.setContainer("body", new LoroText()).insert(0, body);
          author.doc.commit();
          await eventually(() => count(ann) === count(bob));
        };
        await say(ann, "Why?");
        await say(bob, "Because.");
        return async () => {
          for (const author of [ann, bob, ann, bob]) await say(author, "Lost.");
          return async () => {
            await Promise.all([ann.reconnect(), bob.reconnect()]);
            const replies = async () => (await gateway.all(`${tierPath(content)}/comments`))[0].replies;
            await eventually(async () => (await replies()).length === 5);
            const authors = (await replies()).map((reply) => reply.author);
            assert.deepEqual(authors, [bob.id, ann.id, bob.id, ann.id, bob.id]);
          };
        };
      },

      "a suggestion on top of lost content": async (gateway, room, open) => {
        const user = await gateway.holder("suggest", room.split("/")[0]);
        const [ann, sam] = [await open(), await open(`${room}/suggestions/${user.id}`, user)];
        return async () => {
          ann.type("aa");
          await sam.reaches("aa");
          sam.type("s");
          return async () => {
            await sam.reconnect();
            await sam.isToldToWait();
            sam.type("s");
            await ann.reconnect();
            ann.type("a");
            const fork = await open(`${room}/suggestions/${user.id}`, user);
            await eventually(() => fork.text().length === 5 && fork.text() === sam.text());
            assert.equal(await gateway.text(room), "aaa");
            await assertAuthors(gateway, room, [[ann, "a"]]);
          };
        };
      },
    }),
  );

  test("come back after a restore that the gateway was not told of", (t) =>
    tell(t, "[limits.document]\nauthor_wait_seconds = 600", "copy", { "two new peer IDs": twoNewPeers }));

  test("wait only so long", { concurrency: true }, (t) =>
    tell(t, "[limits.document]\nauthor_wait_seconds = 4", "restore", {
      "an author who stays away leaves the others a final reason, and can still come": async (gateway, room, open) => {
        const [ann, bob] = [await open(), await open()];
        const turns: [Editor, string][] = [
          [ann, "a"],
          [bob, "b"],
        ];
        await takeTurns(turns);
        return async () => {
          await takeTurns(turns, 2);
          return async () => {
            await ann.reconnect();
            await ann.isRefusedForGood();
            assert.equal(await gateway.text(room), "aba");
            ann.type("a");
            await ann.isRefusedForGood();
            await eventually(() => ann.events.all.filter((event) => event.refused).length === 3);
            assert.equal(ann.events.all.at(-1).refused, UpdateStatusCode.PermissionDenied);
            await bob.reconnect();
            assert.equal(await converged(gateway, room, [ann, bob]), "abababa");
            await assertAuthors(gateway, room, turns);
          };
        };
      },

      "a new peer ID goes to the only holder who can have written it": async (gateway, room, open) => {
        const [ann, bob] = [await open(), await open()];
        const turns: [Editor, string][] = [
          [ann, "a"],
          [bob, "b"],
        ];
        await takeTurns([[ann, "a"]]);
        await bob.reaches("a");
        return async () => {
          await takeTurns(turns, 2);
          return async () => {
            await Promise.all([ann.reconnect(), bob.reconnect()]);
            assert.equal(await converged(gateway, room, [ann, bob]), "aabab");
            await assertAuthors(gateway, room, turns);
          };
        };
      },

      "and not to a collaborator of an author who stays away": async (gateway, room, open) => {
        const [ann, bob] = [await open(), await open()];
        return async () => {
          await takeTurns(
            [
              [ann, "a"],
              [bob, "b"],
            ],
            2,
          );
          return async () => {
            await ann.reconnect();
            ann.type("a");
            await ann.isRefusedForGood();
            assert.equal(await gateway.text(room), "a");
          };
        };
      },

      "a new edit on the server does not pass for a lost one": async (gateway, room, open) => {
        const ann = await open();
        const put = (text: string) => gateway.ok("PUT", `${tierPath(room)}/content`, textFile(text));
        await put("Saved.");
        return async () => {
          await put("Saved. Lost.");
          await ann.reaches("Saved. Lost.");
          ann.type("a");
          return async () => {
            await put("Saved. A longer new text.");
            await ann.reconnect();
            await ann.isRefusedForGood();
            assert.equal(await gateway.text(room), "Saved. A longer new text.");
            assert.ok(["Lost.a", "A longer new text."].every((part) => ann.text().includes(part)));
          };
        };
      },

      "an editor who was alone gets its edits back": async (gateway, room, open) => {
        const ann = await open();
        return async () => {
          ann.type("aaa");
          return async () => {
            await ann.reconnect();
            assert.equal(await converged(gateway, room, [ann]), "aaa");
          };
        };
      },
    }),
  );
});
