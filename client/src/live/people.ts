import type { Presence } from "../presence.js";
import { onePer } from "./value.js";

/** An entry ends 30 seconds after it was last set. */
const RENEW_MS = 10_000;
const COLORS = ["#c2410c", "#0f766e", "#7c3aed", "#be185d", "#1d4ed8", "#4d7c0f", "#a16207", "#0e7490"];

/** What to call an author, given the name that the gateway has for them. */
export function displayName(author: string, name: string | null | undefined): string {
  const agent = /^agent:([^@]+)/.exec(author)?.[1];
  if (agent) return name ? `${agent}, for ${name}` : agent;
  if (name) return name;
  if (author.startsWith("service:")) return author;
  return author.startsWith("user:") ? "Someone" : "Guest";
}

/** A colour that is the same for everyone who sees this author, and dark enough for white text. */
export function authorColor(author: string): string {
  const hash = [...author].reduce((sum, character) => (sum * 31 + character.charCodeAt(0)) % 65_521, 0);
  return COLORS[hash % COLORS.length] as string;
}

const clientId = onePer((_: Presence) => Math.random().toString(36).slice(2));

/** This client's presence key for one purpose. */
export function ownKey(presence: Presence, purpose: string): string {
  return `${purpose}/${clientId(presence)}`;
}

const holders = onePer((_: Presence) => new Map<string, number>());

/** Keeps an entry from timing out. The last holder to let go deletes it. */
export function holdKey(presence: Presence, key: string): () => void {
  const counts = holders(presence);
  counts.set(key, (counts.get(key) ?? 0) + 1);
  const timer = setInterval(() => {
    const value = presence.isClosed ? undefined : presence.store.get(key);
    if (value !== undefined) presence.store.set(key, value);
  }, RENEW_MS);
  return () => {
    clearInterval(timer);
    counts.set(key, (counts.get(key) ?? 1) - 1);
    if (counts.get(key) === 0 && !presence.isClosed && presence.store.get(key) !== undefined)
      presence.store.delete(key);
  };
}
