import { EditorContent, useEditor, useEditorState } from "@tiptap/react";
import { useEffect, useState } from "react";
import type { Room, Tier } from "../../src/index.js";
import { useTier } from "../../src/react/index.js";
import { type EditorStatus, TiergateExtension } from "../../src/tiptap/index.js";
import { CommentList } from "./comment-list.js";
import { type Comparison, HistoryPanel } from "./history-panel.js";
import { IntentList } from "./intent-list.js";
import { GFM } from "./schema.js";
import { SuggestionList } from "./suggestion-list.js";
import { Toolbar } from "./toolbar.js";
import { useAttempt } from "./ui/problems.js";
import { VersionPreview } from "./version-preview.js";

interface Props {
  documentId: string;
  tier: Tier;
  /** Is told where suggested edits go. */
  onFork(fork: Room | undefined): void;
}

/** One tier's editor, with the panel for review or history. */
export function TierPane({ documentId, tier, onFork }: Props) {
  const attempt = useAttempt();
  const { actions } = useTier(tier);
  const editor = useEditor(
    {
      extensions: [
        ...GFM,
        TiergateExtension.configure({ tier, onError: (error) => attempt(() => Promise.reject(error)) }),
      ],
      editorProps: { attributes: { "aria-label": "Document", class: "prose" } },
    },
    [tier],
  );
  const status = useEditorState({
    editor,
    selector: () => ({ ...editor.storage.tiergate }),
    equalityFn: (one, other) =>
      Object.entries(one).every(([key, value]) => value === other?.[key as keyof EditorStatus]),
  });
  const [wantsHistory, setWantsHistory] = useState(false);
  const [comparison, setComparison] = useState<Comparison>();
  const showsHistory = wantsHistory && actions.includes("write");
  const preview = showsHistory ? comparison : undefined;
  const notice = noticeOf(status, actions);

  useEffect(() => {
    if (status.room && status.room !== tier) onFork(status.room);
  }, [status.room, tier, onFork]);

  return (
    <div className="tier">
      <section className="writing">
        {preview ? (
          <VersionPreview tier={tier} comparison={preview} onClose={() => setComparison(undefined)} />
        ) : (
          <Toolbar editor={editor} status={status} actions={actions} />
        )}
        {notice && !preview && <p className="banner">{notice}</p>}
        <div className="desk" hidden={preview !== undefined}>
          <EditorContent editor={editor} className="page" />
        </div>
      </section>
      <aside>
        <nav className="tabs" aria-label="Panels">
          <button type="button" aria-pressed={!showsHistory} onClick={() => setWantsHistory(false)}>
            Review
          </button>
          {actions.includes("write") && (
            <button type="button" aria-pressed={showsHistory} onClick={() => setWantsHistory(true)}>
              History
            </button>
          )}
        </nav>
        <div className="panel">
          {showsHistory ? (
            <HistoryPanel tier={tier} comparison={comparison} onCompare={setComparison} />
          ) : (
            <>
              {tier.author.startsWith("user:") && <IntentList documentId={documentId} />}
              <SuggestionList tier={tier} />
              <CommentList tier={tier} editor={editor} activeThread={status.activeThread} />
            </>
          )}
        </div>
      </aside>
    </div>
  );
}

function noticeOf({ lock, misfit }: EditorStatus, actions: string[]): string | undefined {
  if (lock === "revoked") return "Your access to this tier has ended.";
  if (lock === "unsupported")
    return `Shown as read-only text, because ${misfit ?? "another kind of editor made this tier"}.`;
  if (lock !== "read-only") return undefined;
  const others = actions.filter((action) => action === "comment" || action === "suggest");
  return others.length > 0 ? `Read-only. You can ${others.join(" and ")}.` : "Read-only.";
}
