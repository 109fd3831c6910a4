import { useMemo, useSyncExternalStore } from "react";
import type { Loaded } from "../live/value.js";

const NOTHING: Loaded<never> = {};
const never = () => () => {};

/** Something that is loaded, and says when it has changed. */
interface Source<T> {
  current: Loaded<T>;
  subscribe(listener: () => void): () => void;
}

/** Renders again whenever `source` changes. */
export function useLoaded<T>(source: Source<T> | undefined): Loaded<T> {
  return useSyncExternalStore(
    source?.subscribe ?? never,
    () => source?.current ?? NOTHING,
    () => NOTHING,
  );
}

/** How to follow some fields of a changing object. `watch` returns the functions that stop it. */
export interface Reader<Subject, Fields> {
  read(subject: Subject | undefined): Fields;
  watch(subject: Subject, changed: () => void): (() => void)[];
}

/** Renders again when one of the fields has a new value. `reader` must be a constant. */
export function useFields<Subject, Fields extends object>(
  subject: Subject | undefined,
  reader: Reader<Subject, Fields>,
): Fields {
  const store = useMemo(() => {
    let last = reader.read(subject);
    const snapshot = () => {
      const next = reader.read(subject);
      if ((Object.keys(next) as (keyof Fields)[]).some((key) => next[key] !== last[key])) last = next;
      return last;
    };
    const subscribe = (changed: () => void) => {
      const stops = subject === undefined ? [] : reader.watch(subject, changed);
      return () => {
        for (const stop of stops) stop();
      };
    };
    return { snapshot, subscribe };
  }, [subject, reader]);
  return useSyncExternalStore(store.subscribe, store.snapshot, store.snapshot);
}
