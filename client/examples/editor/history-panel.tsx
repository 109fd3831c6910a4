import type { ListedVersion, Tier } from "../../src/index.js";
import { displayName, useVersions } from "../../src/react/index.js";
import { Avatar } from "./ui/avatar.js";
import { LineForm } from "./ui/line-form.js";
import { useAttempt } from "./ui/problems.js";
import { fullTime } from "./ui/time.js";

/** A version to show, and another to compare it with. */
export interface Comparison {
  version: ListedVersion;
  other: ListedVersion | undefined;
}

/** A pause of this length ends a version. */
const PAUSE_SECONDS = 60;
const KINDS: Record<string, string> = { replace: "Imported", restore: "Restored", revert: "Reverted" };

/** A version as people know it. */
export const versionTitle = ({ name, time }: ListedVersion) => name ?? fullTime(time);

/** A tier's versions, to look at, name, compare and restore. */
export function HistoryPanel(props: {
  tier: Tier;
  comparison: Comparison | undefined;
  onCompare(comparison: Comparison | undefined): void;
}) {
  const { tier, comparison, onCompare } = props;
  const { versions, error, hasMore, loadMore, name, restore } = useVersions(tier, { pause: PAUSE_SECONDS });
  const attempt = useAttempt();

  const tools = (version: ListedVersion, others: ListedVersion[]) => (
    <>
      {others.length > 0 && (
        <label>
          Compare with
          <select
            value={comparison?.other?.id ?? ""}
            onChange={(event) => onCompare({ version, other: others.find(({ id }) => id === event.target.value) })}
          >
            <option value="">Nothing</option>
            {others.map((other) => (
              <option key={other.id} value={other.id}>
                {versionTitle(other)}
              </option>
            ))}
          </select>
        </label>
      )}
      <LineForm
        label="Name this version"
        action="Name"
        onSubmit={(text) =>
          name(version.id, text).then(() =>
            onCompare({ version: { ...version, name: text }, other: comparison?.other }),
          )
        }
      />
      <button
        type="button"
        className="primary"
        onClick={() => attempt(() => restore(version.id).then(() => onCompare(undefined)))}
      >
        Restore this version
      </button>
    </>
  );

  return (
    <section aria-label="Versions">
      {!versions?.length && (
        <small>{error?.message ?? (versions ? "Nothing has been written yet." : "Loading…")}</small>
      )}
      {versions?.map((version, at) => {
        const isShown = version.firstEdit === comparison?.version.firstEdit;
        return (
          <article key={version.firstEdit} className={isShown ? "card version active" : "card version"}>
            <button type="button" onClick={() => onCompare({ version, other: versions[at + 1] })}>
              <b>{versionTitle(version)}</b>
              <small>
                {[version.name && fullTime(version.time), KINDS[version.kind], at === 0 && "Current"]
                  .filter(Boolean)
                  .join(" · ")}
              </small>
              {version.authors.map((author, order) => {
                const shownName = displayName(author, version.authorNames[order]);
                return (
                  <span key={author} className="byline">
                    <Avatar author={author} name={shownName} /> {shownName}
                  </span>
                );
              })}
            </button>
            {isShown &&
              tools(
                // The newest version grows with each edit, and the tools are about what the preview shows.
                comparison.version,
                versions.filter((other) => other !== version),
              )}
          </article>
        );
      })}
      {hasMore && (
        <button type="button" onClick={loadMore}>
          Show older versions
        </button>
      )}
    </section>
  );
}
