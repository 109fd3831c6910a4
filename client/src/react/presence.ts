import { useEffect, useState } from "react";
import type { Tier } from "../document.js";
import { authorColor, holdKey, ownKey } from "../live/people.js";
import type { Presence } from "../presence.js";

/** Someone else who has the tier open. */
export interface Person {
  author: string;
  /** The gateway's name for them. Undefined if the user may not see it. */
  name: string | undefined;
  color: string;
}

const NOBODY: Person[] = [];

/** Tells the others that the user is here, and lists them, each once. */
export function usePresence(tier: Tier | undefined): Person[] {
  const [seen, setSeen] = useState<{ tier: Tier; people: Person[] }>();
  useEffect(() => {
    if (!tier || tier.isClosed) return;
    const presence = tier.presence();
    const key = ownKey(presence, "here");
    const update = () => {
      const people = peopleIn(presence, tier.author);
      // Every move of a cursor comes here.
      setSeen((old) =>
        old?.tier === tier && JSON.stringify(old.people) === JSON.stringify(people) ? old : { tier, people },
      );
    };
    const stops = [holdKey(presence, key), presence.store.subscribe(update), tier.on("revoked", update)];
    presence.store.set(key, true);
    return () => {
      for (const stop of stops.reverse()) stop();
    };
  }, [tier]);
  return seen && seen.tier === tier ? seen.people : NOBODY;
}

function peopleIn(presence: Presence, user: string): Person[] {
  const people = new Map<string, Person>();
  for (const key of presence.isClosed ? [] : presence.store.keys()) {
    const author = presence.authorOf(key);
    if (author && author !== user)
      people.set(author, { author, name: presence.nameOf(key), color: authorColor(author) });
  }
  return [...people.values()].sort((one, other) => one.author.localeCompare(other.author));
}
