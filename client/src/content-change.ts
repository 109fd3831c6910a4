/** A range in one version of a document. It is empty where that version has nothing of the change. */
export interface ContentPlace {
  /** The ID of the block. Null at the start of the document, and in a plain text. */
  block: string | null;
  /** The ID of the LoroText, if there is one at that place. */
  container: string | null;
  /** In Unicode code points. */
  start: number;
  end: number;
}

/** A block without its content. */
export interface ContentBlock {
  kind: string;
  attributes: Record<string, unknown>;
  /** The blocks around it. The outermost is first. */
  within: { kind: string; attributes: Record<string, unknown> }[];
}

/** One thing that differs between two versions of a document. */
export interface ContentChange {
  type:
    | "textInserted"
    | "textDeleted"
    | "markAdded"
    | "markRemoved"
    | "blockInserted"
    | "blockDeleted"
    | "blockSplit"
    | "blockJoined"
    | "blockChanged"
    | "blockRegrouped";
  before: ContentPlace;
  after: ContentPlace;
  /** The words that came, went or changed their marks, or all words of a block that came or went. */
  text?: string;
  /** `text` with its marks, if words with marks came or went. */
  spans?: { text: string; marks: Record<string, Record<string, unknown>> }[];
  mark?: { name: string; attributes: Record<string, unknown> };
  /** The block as it was. */
  from?: ContentBlock;
  /** The block as it is. */
  to?: ContentBlock;
}
