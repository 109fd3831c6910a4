import type { LoroDoc } from "loro-crdt";
import { useMemo } from "react";
import { type Refusal, TiergateError } from "../error.js";
import type { ConnectionStatus, OpenDocument, Tier } from "../index.js";
import { sharedDocument } from "../live/documents.js";
import type { Room } from "../room.js";
import { useTiergate } from "./session.js";
import { type Reader, useFields, useLoaded } from "./snapshot.js";

/** A document that is being opened, is open, or could not be opened. */
export interface DocumentState {
  document: OpenDocument | undefined;
  /** Those that the user may read now, least restricted first. */
  tiers: Tier[];
  /** Why it could not be opened, or why it has no tier left, as after a logout. */
  error: Error | undefined;
  /** Opens it again, as after an error. */
  reopen(): void;
}

const TIERS: Reader<OpenDocument, { byName: Map<string, Tier> | undefined }> = {
  read: (document) => ({ byName: document?.tiers }),
  watch: (document, changed) => [document.on("tiers", changed)],
};

const OPEN_TIERS: Reader<Map<string, Tier>, { names: string; revoked: Refusal | undefined }> = {
  read: (tiers) => ({
    names: [...(tiers?.values() ?? [])].flatMap((tier) => (tier.isClosed ? [] : tier.name)).join("/"),
    revoked: [...(tiers?.values() ?? [])].find((tier) => tier.revokedBecause)?.revokedBecause,
  }),
  watch: (tiers, changed) => [...tiers.values()].map((tier) => tier.on("revoked", changed)),
};

/** Components that ask for one document share its socket. After the last has gone, it is closed once it is saved. */
export function useDocument(id: string | undefined): DocumentState {
  const client = useTiergate();
  const shared = id === undefined ? undefined : sharedDocument(client, id);
  const { value: document, error: notOpened } = useLoaded(shared);
  const { byName } = useFields(document, TIERS);
  const { names, revoked } = useFields(byName, OPEN_TIERS);
  const ended = useMemo(() => (revoked && names === "" ? new TiergateError(revoked) : undefined), [names, revoked]);
  const error = notOpened ?? ended;
  const tiers = useMemo(() => names.split("/").flatMap((name) => byName?.get(name) ?? []), [byName, names]);
  return useMemo(() => ({ document, tiers, error, reopen: () => shared?.reopen() }), [document, tiers, error, shared]);
}

const STATUS: Reader<OpenDocument, { status: ConnectionStatus }> = {
  read: (document) => ({ status: document?.status ?? "connecting" }),
  watch: (document, changed) => [document.on("status", changed)],
};

/** It is `connecting` while there is no document yet. */
export function useConnectionStatus(document: OpenDocument | undefined): ConnectionStatus {
  return useFields(document, STATUS).status;
}

/** The state of a tier, or of a fork. */
export interface TierState {
  /** A new one after each reset. */
  doc: LoroDoc | undefined;
  actions: string[];
  isSaved: boolean;
  /** Whether the user has lost access, or the document was closed. */
  isClosed: boolean;
}

const NO_ACTIONS: string[] = [];
const ROOM: Reader<Room, TierState> = {
  read: (room) => ({
    doc: room?.doc,
    actions: room?.actions ?? NO_ACTIONS,
    isSaved: room?.isSaved ?? true,
    isClosed: room?.isClosed ?? false,
  }),
  watch: (room, changed) => (["saved", "scope", "reset", "revoked"] as const).map((name) => room.on(name, changed)),
};

/** Follows what the user may do in a tier or a fork, and whether their edits are stored. */
export function useTier(tier: Room | null | undefined): TierState {
  return useFields(tier ?? undefined, ROOM);
}
