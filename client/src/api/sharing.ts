import { TiergateError } from "../error.js";
import { path, withQuery } from "../http.js";
import { nameIn } from "../names.js";
import { getAll } from "../pages.js";
import type { Session } from "../session.js";

/** From weakest to strongest. */
export type Mode = "read" | "comment" | "suggest" | "write" | "admin";

/** What a grant gives. */
export type Right = Mode | "see:agents" | `tool:${string}`;

export interface NewGrant {
  /** A user, a service, a role, `public` or another document. */
  subject: string;
  action: Right;
  /** `public` unless given. `*` is every tier. */
  tier?: string;
  expiresAt?: string;
  reason?: string;
}

export interface Grant {
  id: string;
  subject: string;
  resource: string;
  tier: string;
  action: string;
  expiresAt: string | null;
  reason: string | null;
  grantedBy: string;
  createdAt: string;
}

export interface NamedGrant extends Grant {
  /** Null if there is none that the caller may see. */
  subjectName: string | null;
}

export interface NewInvitation {
  email: string;
  action: Right;
  tier?: string;
  /** It can be accepted until then. */
  expiresAt?: string;
  /** The end of the grant. */
  accessExpiresAt?: string;
  reason?: string;
}

/** A grant that waits for the owner of an e-mail address to log in. */
export interface Invitation {
  id: string;
  email: string;
  resource: string;
  action: string;
  tier: string;
  accessExpiresAt: string | null;
  reason: string | null;
  invitedBy: string;
  createdAt: string;
  expiresAt: string;
}

export interface NewLink {
  mode: Exclude<Mode, "admin">;
  /** The document's first tier, unless given. */
  tiers?: string[];
  expiresAt?: string;
}

export interface Link {
  id: string;
  document: string;
  mode: Mode;
  tiers: string[];
  createdBy: string;
  createdAt: string;
  expiresAt: string | null;
  lastUsedAt: string | null;
}

/** Who has access to one document. */
export class Sharing {
  /** @internal */
  constructor(
    private readonly session: Session,
    private readonly resource: string,
  ) {}

  /** Those on the document itself, and not those on its workspace. */
  async grants(filter: { subject?: string } = {}): Promise<NamedGrant[]> {
    const route = withQuery("/grants", { ...filter, resource: this.resource });
    const { items, names } = await getAll<Grant>(this.session, route);
    return items.map((grant) => ({ ...grant, subjectName: nameIn(names, grant.subject) }));
  }

  grant(fields: NewGrant): Promise<Grant> {
    return this.session.request("POST", "/grants", { ...fields, resource: this.resource });
  }

  removeGrant(id: string): Promise<void> {
    return this.session.request("DELETE", path`/grants/${id}`);
  }

  /** Removes all of a subject's grants on the document, and returns them. Access through a role or the workspace stays. */
  async removeAccess(subject: string): Promise<Grant[]> {
    // With no subject, the list would have everyone's grants.
    if (!subject) throw new TiergateError({ reason: "invalid-request", message: "removeAccess needs a subject" });
    const grants = await this.grants({ subject });
    // An admin who removes their own access needs that grant until the end.
    grants.sort((a, b) => Number(a.action === "admin") - Number(b.action === "admin"));
    for (const { id } of grants) await this.removeGrant(id);
    return grants;
  }

  /** Those that are pending. */
  invitations(): Promise<Invitation[]> {
    return this.session.list(withQuery("/invitations", { resource: this.resource }));
  }

  invite(fields: NewInvitation): Promise<Invitation> {
    return this.session.request("POST", "/invitations", { ...fields, resource: this.resource });
  }

  revokeInvitation(id: string): Promise<void> {
    return this.session.request("DELETE", path`/invitations/${id}`);
  }

  links(): Promise<Link[]> {
    return this.session.list(path`/documents/${this.resource}/links`);
  }

  /** Only this answer has the link's token. */
  createLink(fields: NewLink): Promise<Link & { token: string }> {
    return this.session.request("POST", path`/documents/${this.resource}/links`, fields);
  }

  revokeLink(id: string): Promise<void> {
    return this.session.request("DELETE", path`/documents/${this.resource}/links/${id}`);
  }
}
