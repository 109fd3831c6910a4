import { EphemeralStore } from "loro-crdt";
import { CrdtType } from "loro-protocol";
import type { Connection, Notice } from "./connection.js";
import type { Refusal } from "./error.js";
import { Membership } from "./membership.js";
import type { Sender } from "./sending/pacer.js";

/** Cursors and the like. Nothing of it is stored. */
export class Presence extends Membership<unknown> {
  readonly store = new EphemeralStore();
  readonly #authors = new Map<string, string>();
  readonly #names = new Map<string, string | undefined>();
  /** The name that the gateway has just sent, for the keys that it announces next. */
  #nextName: string | undefined;
  readonly #own = new Set<string>();
  /** The own keys that have changed since they were last sent. Only the latest value of each goes out. */
  readonly #changed = new Set<string>();
  readonly #sender: Sender = { hasWaiting: () => this.#changed.size > 0, sendNext: () => this.#sendChanged() };

  /** @internal */
  constructor(connection: Connection, roomId: string) {
    super(connection, CrdtType.LoroEphemeralStore, roomId);
    this.store.subscribe(({ by, added, updated, removed }) => {
      if (by !== "local") return;
      for (const key of [...added, ...updated]) this.#own.add(key);
      this.#sendSoon([...added, ...updated, ...removed]);
    });
    this.join();
  }

  /** Who set a key, on the gateway's word. A name in its value is only a claim. */
  authorOf(key: string): string | undefined {
    return this.#authors.get(key);
  }

  /** The name of whoever set a key, on the gateway's word. Undefined if there is none that the caller may see. */
  nameOf(key: string): string | undefined {
    return this.#names.get(this.authorOf(key) ?? "");
  }

  override close(): void {
    this.#changed.clear();
    super.close();
    this.store.destroy();
  }

  protected version(): Uint8Array {
    return new Uint8Array();
  }

  /** Others' entries are theirs to send. */
  protected joined(): void {
    for (const key of this.#own) {
      const value = this.store.get(key);
      if (value === undefined) this.#own.delete(key);
      else this.store.set(key, value);
    }
  }

  protected receive(updates: Uint8Array[]): void {
    for (const update of updates) this.store.apply(update);
  }

  protected noticed({ type, subject = "", keys = [], name }: Notice): void {
    if (type === "presence") this.#names.set(subject, this.#nextName);
    this.#nextName = name;
    for (const key of keys) this.#authors.set(key, subject);
  }

  #sendSoon(keys: string[]): void {
    if (!this.isJoined) return;
    for (const key of keys) this.#changed.add(key);
    this.pacer.request(this.#sender);
  }

  /** The gateway refuses a batch whole, so a key that is too large or someone else's must not take others with it. */
  #sendChanged(): number {
    const [key = ""] = this.#changed;
    this.#changed.delete(key);
    const update = this.store.encode(key);
    return update.length > 0 && this.send(update, (refusal) => this.#answered(key, refusal)) ? update.length : 0;
  }

  #answered(key: string, refusal: Refusal | undefined): void {
    if (refusal?.reason === "rate-limit") setTimeout(() => this.#sendSoon([key]), 1000 * (refusal.retryAfter ?? 1));
  }
}
