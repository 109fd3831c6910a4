// A document with people who edit it over sockets, for the tests of its history.
import assert from "node:assert/strict";
import type { LoroDoc } from "loro-crdt";
import { type Gateway, tierPath } from "./gateway.ts";
import { Raw } from "./raw.ts";

export async function documentWithHistory(gateway: Gateway, fields = {}) {
  const doc = await gateway.doc(fields);
  const room = `${doc}/public`;
  const tier = tierPath(room);
  const latest = async (): Promise<string> => (await gateway.ok("GET", `${tier}/versions?pause=0&limit=1`)).items[0].id;

  /** Someone with an open editor. An edit resolves to its decision ID. */
  async function editorOf<User extends { token: string }>(user: User) {
    const raw = await Raw.joined(gateway, room, user.token);
    const content = async () => {
      await raw.settle();
      return raw.doc(room);
    };
    const edit = async (change: (doc: LoroDoc) => unknown) => {
      await raw.settle();
      assert.equal((await raw.edit(room, change)).status, 0);
      return latest();
    };
    const type = (words: string, at?: number) =>
      edit((doc) => doc.getText("text").insert(at ?? doc.getText("text").length, words));
    const remove = (words: string) =>
      edit((doc) => doc.getText("text").delete(doc.getText("text").toString().indexOf(words), words.length));
    return { ...user, raw, content, edit, type, remove };
  }

  return {
    doc,
    room,
    tier,
    editorOf,
    writer: async () => editorOf(await gateway.holder("write", doc)),
    text: () => gateway.text(room),
    textAt: async (at: string): Promise<string> => (await gateway.ok("GET", `${tier}/content?at=${at}`)).text ?? "",
    revert: (body: object, token?: string) => gateway.ok("POST", `${tier}/revert`, body, token),
    restore: (at: string, token?: string) => gateway.ok("POST", `${tier}/restore`, { at }, token),
  };
}

export const reasons = (outcome: any): string[] => outcome.skipped.map((each) => each.reason);
