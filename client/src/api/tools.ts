import { path } from "../http.js";
import type { Session } from "../session.js";
import type { Intent } from "./intents.js";

/** A tool that the caller may use. */
export interface ToolInfo {
  name: string;
  description: string;
  mode: string;
  /** The kinds of op that it may make, such as `text:insert`. */
  opKinds: string[];
  needsConfirmation: boolean;
  /** It takes no `document`. */
  acrossDocuments: boolean;
  /** The JSON schema of its arguments. */
  inputSchema: Record<string, unknown>;
  /** By document, the tiers on which it is allowed. */
  documents: Record<string, string[]>;
}

/** A call is carried out, or waits for the user. */
export type ToolOutcome<Result> = { status: "done"; result: Result } | { status: "pending"; intent: Intent };

/** One place where a search found its query. */
export interface Match {
  block: string | null;
  /** Names this text in a later call, also while others type. */
  anchor: string;
  container: string;
  before: string;
  text: string;
  after: string;
}

/** A document, with the tiers that the caller may read. */
export interface FoundDocument {
  id: string;
  /** Null, like `type`, unless the tool is allowed on the first tier. */
  title: string | null;
  type: string | null;
  tiers: string[];
}

/** One block, or a part of one that is too long for a page. */
export interface MarkdownBlock {
  id: string;
  markdown: string;
  partial?: boolean;
}

/** A thread's first comment, or a reply. */
export interface ListedComment {
  id: string;
  author: string;
  body: string;
  quote?: string;
  resolved?: boolean;
  replyTo?: string;
  /** `body` was too long for a page, and is cut. */
  partial?: boolean;
}

/** Without `tier`, a tool works on the document's first. */
type OnTier = { document: string; tier?: string };
type Place = { quote: string } | { anchor: string };
type MaybePlace = { quote?: string; anchor?: string };
type Position = { after?: string; before?: string };
type BlockRange = { block: string; through?: string };
type Paged = { limit?: number; cursor?: string };
/** `nextCursor` is absent on the last page. */
type More = { nextCursor?: string };
type Nothing = Record<string, never>;
type NewBlocks = { blocks: string[]; notes?: string[] };

/** The arguments and the result of each built-in tool. Merge your own tools into this interface to have them typed. */
export interface ToolTypes {
  "documents.list": { arguments: Paged & { title?: string }; result: More & { documents: FoundDocument[] } };
  "documents.search": {
    arguments: Paged & { query: string; tier?: string };
    result: More & {
      documents: (FoundDocument & { matches: (Match & { tier: string })[] })[];
      skipped?: { document: string; tier: string; message: string }[];
    };
  };
  "tier.read": {
    arguments: OnTier & { format?: "json" | "markdown"; from?: string; maxChars?: number; cursor?: string };
    /** `content` for the format `json`, which is the default, and `blocks` for `markdown`. */
    result: More & { content?: Record<string, unknown>; blocks?: MarkdownBlock[] };
  };
  "tier.search": { arguments: OnTier & Paged & { query: string }; result: More & { matches: Match[] } };
  "comment.list": {
    arguments: OnTier & { maxChars?: number; cursor?: string };
    result: More & { comments: ListedComment[] };
  };
  "comment.add": { arguments: OnTier & MaybePlace & { body: string; replyTo?: string }; result: { id: string } };
  "suggestion.propose": {
    arguments: OnTier &
      ((MaybePlace & { text: string; container?: string }) | (Position & Partial<BlockRange> & { markdown: string }));
    result: { author: string; blocks?: string[] };
  };
  "suggestion.accept": { arguments: OnTier & { author: string; version: string }; result: unknown };
  "text.insert": {
    arguments: OnTier & MaybePlace & { text: string; before?: boolean; container?: string };
    result: Nothing;
  };
  "text.rewrite": { arguments: OnTier & Place & { text: string }; result: Nothing };
  "format.toggle": { arguments: OnTier & Place & { mark: string }; result: { on: boolean } };
  "link.set": { arguments: OnTier & Place & ({ href: string } | { remove: true }); result: Nothing };
  "block.insert": { arguments: OnTier & Position & { markdown: string }; result: NewBlocks };
  "block.replace": { arguments: OnTier & BlockRange & { markdown: string }; result: NewBlocks };
  "block.reorder": { arguments: OnTier & BlockRange & Position; result: { blocks: string[] } };
  "block.delete": { arguments: OnTier & { block: string }; result: Nothing };
  "block.move": { arguments: OnTier & { block: string; toTier: string }; result: { block: string } };
}

type TypesOf<Name> = Name extends keyof ToolTypes
  ? ToolTypes[Name]
  : { arguments: OnTier & Record<string, unknown>; result: unknown };

/** The operations that the gateway carries out for a caller. */
export class Tools {
  /** @internal */
  constructor(private readonly session: Session) {}

  /** The caller's tools on one document, or on any. */
  list(document?: string): Promise<ToolInfo[]> {
    return this.session.list(toolsOf(document));
  }

  /** `purpose` says what this one call is for. */
  call<Name extends keyof ToolTypes | (string & {})>(
    name: Name,
    given: TypesOf<Name>["arguments"] & { purpose?: string },
  ): Promise<ToolOutcome<TypesOf<Name>["result"]>> {
    const { document, ...body } = given as { document?: string };
    return this.session.request("POST", toolsOf(document) + path`/${name}`, body);
  }
}

function toolsOf(document: string | undefined): string {
  return document === undefined ? "/tools" : path`/documents/${document}/tools`;
}
