import type { LoroText } from "loro-crdt";
import { Emitter } from "./emitter.js";
import { json, path } from "./http.js";
import { type Names, nameIn } from "./names.js";
import type { Room } from "./room.js";
import type { Session } from "./session.js";

export interface Comment {
  id: string;
  author: string;
  /** For an agent, the name of its user. Null if there is none that the caller may see. */
  authorName: string | null;
  body: string;
  createdAt: number | null;
}

export interface Reply extends Comment {
  /** The ID of the thread or the reply that it answers. */
  replyTo: string;
}

/** The part of a thread's text that is in one LoroText. */
export interface CommentRange {
  container: string;
  /** In Unicode code points. */
  start: number;
  end: number;
  /** What the range says now. */
  quote: string;
  /** Loro cursors at its first and its last character, in base64url. */
  from: string;
  to: string;
}

export interface Thread extends Comment {
  /** Its text when the thread was started, with a line break between blocks. It stays when the anchor is lost. */
  quote: string | null;
  /** The first of `ranges`. Null if it is about the whole tier, or has lost its anchor. */
  range: CommentRange | null;
  /** Where its text is now, in reading order. After an edit that splits, joins or changes blocks, list again. */
  ranges: CommentRange[];
  anchorLost: boolean;
  resolved: boolean;
  resolvedBy: string | null;
  resolvedByName: string | null;
  /** Replies to replies are among them. */
  replies: Reply[];
}

interface Page {
  items: Thread[];
  names?: Names;
  nextCursor: string | null;
}

/** In UTF-16 units, as editors and JavaScript count. */
export interface TextRange {
  text: LoroText;
  start: number;
  end: number;
}

/** A tier's threads. They are changed over REST, so that a refusal is an error of that call alone. */
export class Comments extends Emitter<{ change: undefined }> {
  /** @internal */
  constructor(
    private readonly session: Session,
    private readonly base: string,
    private readonly content: Room,
    room: Room,
  ) {
    super();
    const watch = () => room.doc.subscribe(() => this.emit("change", undefined));
    watch();
    room.on("reset", () => {
      watch();
      this.emit("change", undefined);
    });
  }

  async list(): Promise<Thread[]> {
    const threads: Thread[] = [];
    for (let cursor: string | null = ""; cursor !== null; ) {
      const page: Page = await this.session.request("GET", cursor ? this.base + path`?cursor=${cursor}` : this.base);
      threads.push(...page.items.map((thread) => withNames(thread, page.names)));
      cursor = page.nextCursor;
    }
    return threads;
  }

  /** Returns the thread's ID. For text in several blocks, `on` has its ranges in reading order. */
  async add(body: string, on?: TextRange | TextRange[]): Promise<string> {
    const pieces = [on ?? []].flat().filter(({ start, end }) => start < end);
    const first = pieces.at(0);
    const last = pieces.at(-1);
    const range = first && last && { cursors: { from: cursors(first).from, to: cursors(last).to } };
    // The gateway can only place a comment on text that it has.
    if (range) await this.content.whenSaved();
    return (await this.session.change<{ id: string }>("POST", this.base, json({ body, range }))).id;
  }

  /** `to` is the ID of a thread or of a reply. Returns the new reply's ID. */
  async reply(to: string, body: string): Promise<string> {
    return (await this.session.change<{ id: string }>("POST", this.base + path`/${to}/replies`, json({ body }))).id;
  }

  change(id: string, fields: { body?: string; resolved?: boolean }): Promise<void> {
    return this.session.change("PATCH", this.base + path`/${id}`, json(fields));
  }

  /** The replies below it go too. */
  delete(id: string): Promise<void> {
    return this.session.change("DELETE", this.base + path`/${id}`);
  }
}

function withNames(thread: Thread, names: Names | undefined): Thread {
  return {
    ...thread,
    authorName: nameIn(names, thread.author),
    resolvedByName: nameIn(names, thread.resolvedBy),
    replies: thread.replies.map((reply) => ({ ...reply, authorName: nameIn(names, reply.author) })),
  };
}

function cursors({ text, start, end }: TextRange): { from: string; to: string } {
  const last = end - ([...text.slice(start, end)].at(-1)?.length ?? 1);
  const encoded = (at: number, side: 0 | 1) => btoa(String.fromCharCode(...(text.getCursor(at, side)?.encode() ?? [])));
  return { from: encoded(start, 0), to: encoded(last, 1) };
}
