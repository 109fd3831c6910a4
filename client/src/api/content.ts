import { TiergateError } from "../error.js";
import { withQuery } from "../http.js";
import type { Session } from "../session.js";

/** A moment in a tier's history: a version's ID, a decision ID, a time, or `latest`. */
export type Point = string | Date;

/** New content for a tier. */
export type Source = { markdown: string } | { text: string };

/** One step of a Quill delta. */
export interface DeltaInsert {
  insert: string | Record<string, unknown>;
  attributes?: Record<string, unknown>;
}

/** What each format gives. `json` has the tier's root containers by name. */
export interface Formats {
  markdown: string;
  text: string;
  delta: DeltaInsert[];
  json: Record<string, unknown>;
}

/** Content, with the ETag to pass to `put` as `ifMatch`. */
export interface Tagged<T> {
  content: T;
  etag: string;
}

/** What a write of content answers. */
export interface Written {
  etag: string;
  changed: boolean;
  /** What was adjusted so that the content fits the schema. */
  notes: string[];
}

const MEDIA_TYPES: Record<string, string> = { markdown: "text/markdown", text: "text/plain" };

/** One tier's content, over HTTP. */
export class Content {
  /** @internal */
  constructor(
    private readonly session: Session,
    private readonly base: string,
  ) {}

  /** `root` names the container to read, if the tier has several. */
  async get<Format extends keyof Formats>(
    format: Format,
    options: { at?: Point; root?: string } = {},
  ): Promise<Tagged<Formats[Format]>> {
    const route = withQuery(`${this.base}/content`, { ...options, format: format === "json" ? undefined : format });
    const response = await this.session.fetch("GET", route);
    return tagged(response, await (Object.hasOwn(MEDIA_TYPES, format) ? response.text() : response.json()));
  }

  /** Applies the smallest change. With `ifMatch`, it fails with the status 412 if the tier has changed since. */
  async put(source: Source, { ifMatch, ...query }: { ifMatch?: string; root?: string } = {}): Promise<Written> {
    const [[format, body] = ["", undefined], ...others] = Object.entries(source);
    // A missing body would empty the tier.
    if (!Object.hasOwn(MEDIA_TYPES, format) || typeof body !== "string" || others.length > 0)
      throw new TiergateError({
        reason: "invalid-request",
        message: "put takes { markdown: string } or { text: string }",
      });
    const headers = {
      "content-type": `${MEDIA_TYPES[format]}; charset=utf-8`,
      ...(ifMatch !== undefined && { "if-match": ifMatch }),
    };
    return this.session.change("PUT", withQuery(`${this.base}/content`, query), { headers, body });
  }

  /** A Loro snapshot, for `LoroDoc.import`. */
  async snapshot(options: { at?: Point } = {}): Promise<Tagged<Uint8Array>> {
    const response = await this.session.fetch("GET", withQuery(`${this.base}/snapshot`, options));
    return tagged(response, new Uint8Array(await response.arrayBuffer()));
  }

  /** Stores what `LoroDoc.export` gave. */
  async postUpdate(update: Uint8Array): Promise<Written> {
    const headers = { "content-type": "application/octet-stream" };
    return this.session.change("POST", `${this.base}/updates`, { headers, body: update });
  }
}

function tagged<T>(response: Response, content: T): Tagged<T> {
  return { content, etag: response.headers.get("etag") ?? "" };
}
