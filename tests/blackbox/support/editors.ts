// Editors on the stock client that share a room, with what the gateway tells them.

import assert from "node:assert/strict";
import { Events, eventually } from "./events.ts";
import { type Gateway, tierPath } from "./gateway.ts";
import { stock, type Token } from "./stock.ts";

export type Editor = Awaited<ReturnType<typeof editor>>;

/** `user` is a new writer of the document, unless one is given. */
export async function editor(gateway: Gateway, room: string, user?: { id: string; token: Token }) {
  const { id, token } = user ?? (await gateway.holder("write", room.split("/")[0]));
  const client = await stock(gateway, room, token);
  /** The text frames, which the stock client ignores. */
  const notices = new Events<any>();
  const listen = () =>
    client.client.socket.addEventListener("message", ({ data }) => {
      if (typeof data === "string" && data.startsWith("{")) notices.push(JSON.parse(data));
    });
  client.client.onStatusChange((status) => status === "connected" && listen());
  return {
    ...client,
    id,
    token,
    notices,
    /** Returns once it has the answer to its join, and so has resent what it holds. */
    async reconnect() {
      const joins = () => client.events.all.filter(({ status }) => status === "joined").length;
      const before = joins();
      await client.client.connect();
      await client.events.until(() => joins() > before);
    },
    isToldToWait: () => notices.next((notice) => notice.waiting),
    isRefusedForGood: () => notices.next((notice) => notice.reason === "foreign-peer" && !notice.waiting),
  };
}

/** Each types its word in turn, on top of all that the others have typed. */
export async function takeTurns(turns: [Editor, string][], rounds = 1) {
  for (let round = 0; round < rounds; round++) {
    for (const [typist, word] of turns) {
      typist.type(word);
      for (const [other] of turns) await other.reaches(typist.text());
    }
  }
}

/** Waits until the gateway and all the editors show the same text, and returns it. */
export async function converged(gateway: Gateway, room: string, editors: Editor[]) {
  await eventually(async () => {
    const stored = await gateway.text(room);
    return editors.every((each) => each.text() === stored);
  });
  return editors[0].text();
}

/** Every character that is blamed on an author is one of that author's, and the log has each author's ops under them. */
export async function assertAuthors(gateway: Gateway, room: string, letters: [Editor, string][]) {
  const written = new Map<string, string>();
  for (const { author, text } of await gateway.all(`${tierPath(room)}/blame`)) {
    written.set(author, (written.get(author) ?? "") + text);
  }
  const rows = gateway.rows(`c.name = '${room}' AND r.op_count > 0`);
  assert.deepEqual([...written.keys()].sort(), letters.map(([{ id }]) => id).sort());
  for (const [{ id }, letter] of letters) {
    assert.match(written.get(id), new RegExp(`^${letter}+$`));
    const recorded = rows.filter((row) => row.subject === id).reduce((sum, row) => sum + Number(row.op_count), 0);
    assert.equal(recorded, written.get(id).length);
  }
}
