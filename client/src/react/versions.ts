import { useMemo } from "react";
import type { History, ListedVersion, VersionFilter } from "../api/history.js";
import type { Tier } from "../document.js";
import { onStoredEdit } from "../live/edits.js";
import { LiveValue } from "../live/value.js";
import { useLoaded } from "./snapshot.js";

const PAGE_SIZE = 30;
const AFTER_EDIT_MS = 2000;

/** A tier's versions, and the calls that change them. */
export interface VersionsState extends Pick<History, "name" | "restore" | "revert"> {
  /** Newest first. Undefined until they have arrived. */
  versions: ListedVersion[] | undefined;
  error: Error | undefined;
  hasMore: boolean;
  loadMore(): Promise<void>;
}

/** Follows a tier's newest versions. */
export function useVersions(tier: Tier, { pause, named }: VersionFilter = {}): VersionsState {
  const { live, loadMore } = useMemo(() => followVersions(tier, { pause, named }), [tier, pause, named]);
  const { value, error } = useLoaded(live);
  return useMemo(
    () => ({
      versions: value?.versions,
      error,
      hasMore: value?.hasMore ?? false,
      loadMore,
      name: (...call) => tier.history.name(...call).finally(live.refresh),
      restore: (...call) => tier.history.restore(...call).finally(live.refresh),
      revert: (...call) => tier.history.revert(...call).finally(live.refresh),
    }),
    [tier, live, loadMore, value, error],
  );
}

function followVersions(tier: Tier, filter: VersionFilter) {
  let wanted = PAGE_SIZE;
  const live = new LiveValue(
    () => newestVersions(tier.history, filter, wanted),
    (live) => [tier.on("scope", live.refresh), onStoredEdit(tier, () => live.refreshWithin(AFTER_EDIT_MS))],
  );
  const loadMore = () => {
    wanted += PAGE_SIZE;
    return live.refresh();
  };
  return { live, loadMore };
}

async function newestVersions(history: History, filter: VersionFilter, wanted: number) {
  const versions: ListedVersion[] = [];
  let cursor: string | undefined;
  do {
    const page = await history.page({ ...filter, limit: PAGE_SIZE, cursor });
    versions.push(...page.items);
    cursor = page.nextCursor ?? undefined;
  } while (cursor !== undefined && versions.length < wanted);
  return { versions, hasMore: cursor !== undefined };
}
