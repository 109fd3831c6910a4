// What each room must hold once its clients have come to rest. It knows nothing of Loro's ops or of the protocol.
import assert from "node:assert/strict";
import type { LoroDoc } from "loro-crdt";
import { pause } from "./client.ts";
import { reconnectNow, textByAuthor } from "./client-editor.ts";
import type { Gateway } from "./gateway.ts";
import type { Client, Copy } from "./model-clients.ts";

const PATIENCE_MS = 60_000;

interface Word {
  text: string;
  room: string;
  author: string;
  /** For messages. */
  client: string;
}

/** No character is in two words, so a word that is lost, doubled or spliced with another cannot hide. */
export class Oracle {
  readonly #words: Word[] = [];
  #characters = 0;

  constructor(private readonly gateway: Gateway) {}

  get size() {
    return this.#words.length;
  }

  newText(length: number) {
    return Array.from({ length }, () => String.fromCodePoint(0x4e00 + this.#characters++)).join("");
  }

  /** Notes that `client` types a new word, which the room must get. */
  newWord(client: Client, room: string, length: number) {
    const text = this.newText(length);
    this.#words.push({ text, room, author: client.user.id, client: client.name });
    return text;
  }

  /** Waits until the gateway has every word, and every client has converged or has a final reason. */
  async waitForRest(clients: Client[]) {
    const end = Date.now() + PATIENCE_MS;
    for (const [room, members] of membersByRoom(clients)) {
      for (let faults = await this.#faults(room, members); faults.length > 0; ) {
        assert.ok(Date.now() < end, `${room} does not come to rest:\n${faults.join("\n")}`);
        reconnectNow();
        await pause(50);
        faults = await this.#faults(room, members);
      }
    }
  }

  /** Holds what is stored against all that was typed. */
  async assertStored(rooms: string[]) {
    for (const room of rooms) {
      const words = this.#wordsIn(room);
      const runs = await textByAuthor(this.gateway, room);
      for (const { text, author, client } of words) {
        const authors = runs.filter(([, run]) => run.includes(text)).map(([name]) => name);
        assert.deepEqual(authors, [author], `the author of a word that ${client} typed in ${room}`);
      }
      const length = (texts: string[]) => texts.join("").length;
      assert.equal(length(runs.map(([, run]) => run)), length(words.map(({ text }) => text)), `the length of ${room}`);
    }
  }

  #wordsIn(room: string) {
    return this.#words.filter((word) => word.room === room);
  }

  async #faults(room: string, members: [Client, Copy][]) {
    const stored = await this.gateway.text(room);
    const lost = this.#wordsIn(room).filter(({ text }) => !stored.includes(text));
    const faults = [...new Set(lost.map(({ client }) => `the gateway lacks words of ${client}`))];
    for (const [{ name }, { doc, finalReasons }] of members) {
      // Loro cannot merge an edit that is older than the point to which a document was trimmed.
      if (doc.isShallow() && finalReasons.length > 0) continue;
      assert.deepEqual(finalReasons, [], `${name} may write in ${room}, and every author has come back`);
      if (textOf(doc) !== stored) faults.push(`${name} has ${textOf(doc).length} characters of ${stored.length}`);
    }
    return faults;
  }
}

export const textOf = (doc: LoroDoc) => doc.getText("text").toString();

function membersByRoom(clients: Client[]) {
  const rooms = new Map<string, [Client, Copy][]>();
  for (const client of clients)
    for (const copy of client.copies) rooms.set(copy.room, [...(rooms.get(copy.room) ?? []), [client, copy]]);
  return rooms;
}
