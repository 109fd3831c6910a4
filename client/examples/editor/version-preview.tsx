import { EditorContent, useEditor } from "@tiptap/react";
import { LoroDoc } from "loro-crdt";
import { useCallback } from "react";
import type { Tier } from "../../src/index.js";
import { type PreviewOptions, TiergatePreview } from "../../src/tiptap/index.js";
import { type Comparison, versionTitle } from "./history-panel.js";
import { GFM } from "./schema.js";
import { useAnswer } from "./ui/use-answer.js";

/** The older of two versions, with what the newer one changes marked in it. */
export function VersionPreview({ tier, comparison, onClose }: { tier: Tier; comparison: Comparison; onClose(): void }) {
  const { version, other } = comparison;
  const [older, newer] = other && Number(other.id) < Number(version.id) ? [other, version] : [version, other];
  const load = useCallback(async () => {
    const [snapshot, changes] = await Promise.all([
      tier.content.snapshot({ at: older.id }),
      newer && tier.history.compare(older.id, newer.id),
    ]);
    return { doc: LoroDoc.fromSnapshot(snapshot.content), changes: changes ?? [] };
  }, [tier, older, newer]);
  const { value, error } = useAnswer(load);
  return (
    <>
      <div className="toolbar">
        <b>{newer ? `Changes from ${versionTitle(older)} to ${versionTitle(newer)}` : versionTitle(older)}</b>
        <button type="button" className="end" onClick={onClose}>
          Back to editing
        </button>
      </div>
      <div className="desk">
        {value ? <Page preview={value} /> : <p className="empty">{error?.message ?? "Loading…"}</p>}
      </div>
    </>
  );
}

function Page({ preview }: { preview: PreviewOptions }) {
  const editor = useEditor(
    {
      extensions: [...GFM, TiergatePreview.configure(preview)],
      editorProps: { attributes: { "aria-label": "Past version", class: "prose" } },
    },
    [preview],
  );
  return <EditorContent editor={editor} className="page" />;
}
