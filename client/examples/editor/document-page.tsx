import { useCallback, useEffect, useState } from "react";
import type { Room, Tier } from "../../src/index.js";
import {
  displayName,
  useConnectionStatus,
  useDocument,
  usePresence,
  useTier,
  useTiergate,
} from "../../src/react/index.js";
import { RefusedEdits } from "./refused-edits.js";
import { ShareDialog } from "./share-dialog.js";
import { TierPane } from "./tier-pane.js";
import { Avatar } from "./ui/avatar.js";
import { Icon } from "./ui/icon.js";
import { useAttempt } from "./ui/problems.js";
import { useAnswer } from "./ui/use-answer.js";

/** One document: its title, status, people and tiers, above the chosen tier. */
export function DocumentPage({ id, onRenamed }: { id: string; onRenamed(): void }) {
  const { document, tiers, error, reopen } = useDocument(id);
  const status = useConnectionStatus(document);
  const [chosen, choose] = useState<string>();
  const [fork, setFork] = useState<Room>();
  const [isSharing, setSharing] = useState(false);
  const tier = tiers.find(({ name }) => name === chosen) ?? tiers[0];
  const isTierSaved = useTier(tier).isSaved;
  const isForkSaved = useTier(fork).isSaved;
  const isSaved = isTierSaved && isForkSaved;

  useEffect(() => {
    const warn = (event: Event) => [...tiers, fork].some((room) => room?.isSaved === false) && event.preventDefault();
    addEventListener("beforeunload", warn);
    return () => removeEventListener("beforeunload", warn);
  }, [tiers, fork]);

  const offline = isSaved ? "Offline" : "Offline, with unsaved edits";
  const words = { connecting: "Connecting…", connected: isSaved ? "Saved" : "Saving…", offline, closed: "Closed" };
  return (
    <main className="document">
      {tier && (
        <header>
          <Title id={id} onRenamed={onRenamed} />
          <span role="status" className={`status ${status}`}>
            {words[status]}
          </span>
          <People tier={tier} />
          <button type="button" className="primary" onClick={() => setSharing(true)}>
            <Icon name="share" /> Share
          </button>
          <nav className="tabs" aria-label="Tiers">
            {tiers.map(({ name }) => (
              <button key={name} type="button" aria-pressed={name === tier.name} onClick={() => choose(name)}>
                {name}
              </button>
            ))}
          </nav>
        </header>
      )}
      <RefusedEdits tiers={tiers} fork={fork} />
      {tier ? (
        <TierPane key={tier.name} documentId={id} tier={tier} onFork={setFork} />
      ) : (
        <div className="empty">
          <p>{document ? "Your access to this document has ended." : (error?.message ?? "Opening…")}</p>
          {(error || document) && (
            <button type="button" onClick={reopen}>
              Try again
            </button>
          )}
        </div>
      )}
      {isSharing && <ShareDialog id={id} tiers={tiers.map(({ name }) => name)} onClose={() => setSharing(false)} />}
    </main>
  );
}

function Title({ id, onRenamed }: { id: string; onRenamed(): void }) {
  const { documents } = useTiergate();
  const attempt = useAttempt();
  const info = useAnswer(useCallback(() => documents.get(id), [documents, id]));
  const [draft, setDraft] = useState<string>();
  const title = info.value?.title ?? "";

  useEffect(() => {
    document.title = `${title || "Untitled"} – Tiergate Docs`;
  }, [title]);

  const save = async () => {
    if (draft !== undefined && draft.trim() !== title) {
      await attempt(() => documents.update(id, { title: draft.trim() || null }));
      await info.refresh();
      onRenamed();
    }
    setDraft(undefined);
  };
  return (
    <input
      className="title"
      aria-label="Title"
      placeholder={info.value ? "Untitled" : ""}
      value={draft ?? title}
      onChange={(event) => setDraft(event.target.value)}
      onKeyDown={(event) => event.key === "Enter" && event.currentTarget.blur()}
      onBlur={save}
    />
  );
}

function People({ tier }: { tier: Tier }) {
  return (
    <ul className="people" aria-label="Here now">
      {usePresence(tier).map(({ author, name }) => (
        <li key={author}>
          <Avatar author={author} name={displayName(author, name)} />
        </li>
      ))}
    </ul>
  );
}
