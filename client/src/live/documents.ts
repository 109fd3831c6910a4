import type { OpenDocument, Tier } from "../document.js";
import { isUnanswered } from "../http.js";
import type { Tiergate } from "../index.js";
import type { Room } from "../room.js";
import { type Loaded, onePer, RETRY_MS } from "./value.js";

/** The forks that editors have opened, whose edits must be saved before their document is closed. */
export const forksOf = onePer((_: Tier) => new Set<Room>());

/** A document that is open for as long as anyone listens, and then until its edits are saved. */
export class SharedDocument {
  current: Loaded<OpenDocument> = {};
  readonly #listeners = new Set<() => void>();
  #stopWatching: (() => void) | undefined;
  /** Only the latest attempt to open it counts. */
  #attempt = 0;
  #retry: ReturnType<typeof setTimeout> | undefined;

  constructor(
    private readonly client: Tiergate,
    private readonly id: string,
  ) {}

  readonly subscribe = (listener: () => void): (() => void) => {
    this.#listeners.add(listener);
    if (!this.#stopWatching) {
      this.#stopWatching = this.client.on("login", this.reopen);
      this.reopen();
    }
    return () => {
      this.#listeners.delete(listener);
      // React's StrictMode, and a change of route, listen again at once.
      setTimeout(() => this.#closeIfUnused());
    };
  };

  /** Opens it anew, as after a refusal. */
  readonly reopen = (): void => {
    this.current.value?.close();
    this.#set({});
    this.#open();
  };

  #open(): void {
    const attempt = ++this.#attempt;
    clearTimeout(this.#retry);
    this.client.open(this.id).then(
      (value) => (attempt === this.#attempt ? this.#set({ value }) : value.close()),
      (error) => attempt === this.#attempt && this.#failed(error),
    );
  }

  #failed(error: Error): void {
    if (isUnanswered(error)) this.#retry = setTimeout(() => this.#open(), RETRY_MS);
    this.#set({ error });
  }

  async #closeIfUnused(): Promise<void> {
    if (this.#listeners.size > 0) return;
    const tiers = [...(this.current.value?.tiers.values() ?? [])];
    await Promise.allSettled(tiers.flatMap((tier) => [tier, ...forksOf(tier)]).map((room) => room.whenSaved()));
    if (this.#listeners.size > 0) return;
    this.#attempt++;
    clearTimeout(this.#retry);
    this.#stopWatching?.();
    this.#stopWatching = undefined;
    this.current.value?.close();
    this.current = {};
  }

  #set(loaded: Loaded<OpenDocument>): void {
    this.current = loaded;
    for (const listener of [...this.#listeners]) listener();
  }
}

const documentsOf = onePer((_: Tiergate) => new Map<string, SharedDocument>());

/** The one `SharedDocument` of a client for an ID. */
export function sharedDocument(client: Tiergate, id: string): SharedDocument {
  const documents = documentsOf(client);
  const shared = documents.get(id) ?? new SharedDocument(client, id);
  documents.set(id, shared);
  return shared;
}
