import { path, withQuery } from "../http.js";
import { getPage, type Page, type Paging } from "../pages.js";
import type { Session } from "../session.js";
import { Content, type Source } from "./content.js";
import { History } from "./history.js";
import { Sharing } from "./sharing.js";

export type AttributeValue = string | number | boolean | unknown[];

/** What the gateway knows about a document, apart from its content. Times are in RFC 3339 format. */
export interface DocumentInfo {
  id: string;
  title: string | null;
  owner: string;
  type: string;
  workspace: string | null;
  /** Those that the caller may read, least restricted first. */
  tiers: string[];
  labels: string[];
  attributes: Record<string, AttributeValue>;
  frozen: boolean;
  createdAt: string;
  /** Counts only the tiers that the caller may read, as `size` does. */
  updatedAt: string;
  /** In bytes. */
  size: number;
  expiresAt: string | null;
  opaqueReferences: boolean;
}

/** One grant, as a document's ACL has it. */
export interface AclEntry {
  principal: string;
  permission: string;
  tier?: string;
  expiresAt?: string | null;
}

export interface NewDocument {
  type: string;
  id?: string;
  title?: string;
  workspace?: string;
  /** The caller, unless given. */
  owner?: string;
  tiers?: string[];
  labels?: string[];
  attributes?: Record<string, AttributeValue>;
  acl?: AclEntry[];
  /** By tier. */
  content?: Record<string, Source>;
  expiresAt?: string;
  opaqueReferences?: boolean;
}

export interface CreatedDocument extends DocumentInfo {
  acl: AclEntry[];
  /** By tier, what was adjusted so that the content fits the schema. */
  notes?: Record<string, string[]>;
}

export interface DocumentChanges {
  /** Null removes it. */
  title?: string | null;
  /** All that it is to have. */
  labels?: string[];
  /** Null removes an attribute. Those that are left out stay. */
  attributes?: Record<string, AttributeValue | null>;
  owner?: string;
}

/** A document must match every field that is given. */
export interface DocumentFilter {
  workspace?: string;
  type?: string;
  label?: string;
  /** A part of the title, in any case. */
  title?: string;
}

/** The REST calls on documents. None of them opens a socket. */
export class Documents {
  /** @internal */
  constructor(private readonly session: Session) {}

  create(fields: NewDocument): Promise<CreatedDocument> {
    return this.session.request("POST", "/documents", fields);
  }

  /** Every document that the caller owns or was given access to. */
  list(filter: DocumentFilter = {}): Promise<DocumentInfo[]> {
    return this.session.list(withQuery("/documents", filter));
  }

  /** One page of `list`. */
  async page(query: DocumentFilter & Paging = {}): Promise<Page<DocumentInfo>> {
    const { items, nextCursor } = await getPage<DocumentInfo>(this.session, withQuery("/documents", query));
    return { items, nextCursor };
  }

  get(id: string): Promise<DocumentInfo> {
    return this.session.request("GET", path`/documents/${id}`);
  }

  update(id: string, changes: DocumentChanges): Promise<DocumentInfo> {
    return this.session.request("PATCH", path`/documents/${id}`, changes);
  }

  delete(id: string): Promise<void> {
    return this.session.request("DELETE", path`/documents/${id}`);
  }

  sharing(id: string): Sharing {
    return new Sharing(this.session, id);
  }

  content(id: string, tier: string): Content {
    return new Content(this.session, path`/documents/${id}/tiers/${tier}`);
  }

  history(id: string, tier: string): History {
    return new History(this.session, path`/documents/${id}/tiers/${tier}`);
  }
}
