import type { Delegator } from "./delegate.js";
import { OpenDocument } from "./document.js";
import { Session } from "./session.js";

export type { Comment, Comments, TextRange, Thread } from "./comments.js";
export type { OpenDocument, Tier } from "./document.js";
export { type Refusal, TiergateError } from "./error.js";
export type { Presence } from "./presence.js";
export type { Refused, Room } from "./room.js";
export type { Login, SessionOptions, User } from "./session.js";
export type { Suggestion, Suggestions, TextEdit } from "./suggestions.js";

export class Tiergate extends Session {
  /** Resolves once every tier that the caller may read has arrived. */
  async open(documentId: string): Promise<OpenDocument> {
    const document = new OpenDocument(this, documentId);
    return document.refresh().catch((error) => {
      document.close();
      throw error;
    });
  }

  /** Fetches what `delegate` needs. It serves for an hour, with no further call to the gateway. */
  async delegator(): Promise<Delegator> {
    const { token } = await this.request<{ token: string }>("POST", "/tokens", {});
    const { keys }: { keys: { publicKey: string }[] } = await (
      await fetch(`${this.url}/.well-known/biscuit-keys`)
    ).json();
    return { token, publicKeys: keys.map(({ publicKey }) => publicKey) };
  }
}
