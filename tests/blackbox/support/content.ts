// The content routes, as a backend calls them.

import assert from "node:assert/strict";
import { LoroDoc } from "loro-crdt";
import { type Gateway, tierPath } from "./gateway.ts";

export const markdownFile = (text: string) => new Blob([text], { type: "text/markdown" });
export const textFile = (text: string) => new Blob([text], { type: "text/plain" });
export const binaryFile = (bytes: Uint8Array) => new Blob([bytes], { type: "application/octet-stream" });

export const tagOf = (answer: any): string => answer.headers.get("etag") ?? assert.fail(`no ETag: ${answer.text}`);

/** One caller's calls on one tier. */
export class Content {
  private readonly path: string;

  constructor(
    private readonly gateway: Gateway,
    readonly room: string,
    private readonly token: string | null = gateway.operator,
  ) {
    this.path = `/api/v1${tierPath(room)}`;
  }

  as(token: string | null) {
    return new Content(this.gateway, this.room, token);
  }

  get(query = "", headers = {}) {
    return this.gateway.send(this.token, "GET", `${this.path}/content${query}`, undefined, headers);
  }

  put(file: Blob, headers = {}, query = "") {
    return this.gateway.send(this.token, "PUT", `${this.path}/content${query}`, file, headers);
  }

  post(update: Uint8Array, headers = {}) {
    return this.gateway.send(this.token, "POST", `${this.path}/updates`, binaryFile(update), headers);
  }

  async tag() {
    return tagOf(await this.get());
  }

  async markdown() {
    const answer = await this.get("?format=markdown");
    assert.equal(answer.status, 200, answer.text);
    return answer.text;
  }

  /** A new client's copy, from the snapshot. */
  async copy() {
    const headers = { authorization: `Bearer ${this.token}`, connection: "close" };
    const response = await fetch(`http://${this.gateway.address}${this.path}/snapshot`, { headers });
    assert.deepEqual([response.status, response.headers.get("content-type")], [200, "application/octet-stream"]);
    return LoroDoc.fromSnapshot(new Uint8Array(await response.arrayBuffer()));
  }
}

/** The update that says what `change` does to `doc`. */
export function updateOf(doc: LoroDoc, change: (doc: LoroDoc) => unknown) {
  const from = doc.oplogVersion();
  change(doc);
  doc.commit();
  return doc.export({ mode: "update", from });
}
