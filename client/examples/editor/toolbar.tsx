import type { ChainedCommands, Editor } from "@tiptap/core";
import { useEditorState } from "@tiptap/react";
import { useState } from "react";
import type { EditorStatus } from "../../src/tiptap/index.js";
import { Icon, type IconName } from "./ui/icon.js";
import { LineForm } from "./ui/line-form.js";

interface Tool {
  label: string;
  icon: IconName;
  /** The mark or node that it toggles. */
  toggles?: string;
  run(chain: ChainedCommands): ChainedCommands;
}

const HISTORY: Tool[] = [
  { label: "Undo", icon: "undo", run: (chain) => chain.undo() },
  { label: "Redo", icon: "redo", run: (chain) => chain.redo() },
];
const MARKS: Tool[] = [
  { label: "Bold", icon: "bold", toggles: "bold", run: (chain) => chain.toggleBold() },
  { label: "Italic", icon: "italic", toggles: "italic", run: (chain) => chain.toggleItalic() },
  { label: "Strikethrough", icon: "strike", toggles: "strike", run: (chain) => chain.toggleStrike() },
  { label: "Code", icon: "code", toggles: "code", run: (chain) => chain.toggleCode() },
];
const BLOCKS: Tool[] = [
  { label: "Bulleted list", icon: "bullets", toggles: "bulletList", run: (chain) => chain.toggleBulletList() },
  { label: "Numbered list", icon: "numbers", toggles: "orderedList", run: (chain) => chain.toggleOrderedList() },
  { label: "Task list", icon: "tasks", toggles: "taskList", run: (chain) => chain.toggleTaskList() },
  { label: "Quote", icon: "quote", toggles: "blockquote", run: (chain) => chain.toggleBlockquote() },
  { label: "Table", icon: "table", run: (chain) => chain.insertTable({ rows: 3, cols: 3 }) },
];
const TABLE_TOOLS: Record<string, Tool["run"]> = {
  "Add row": (chain) => chain.addRowAfter(),
  "Add column": (chain) => chain.addColumnAfter(),
  "Delete row": (chain) => chain.deleteRow(),
  "Delete column": (chain) => chain.deleteColumn(),
  "Delete table": (chain) => chain.deleteTable(),
};
const STYLES: Record<string, { is(editor: Editor): boolean; run: Tool["run"] }> = {
  Text: { is: (editor) => editor.isActive("paragraph"), run: (chain) => chain.setParagraph() },
  "Heading 1": heading(1),
  "Heading 2": heading(2),
  "Heading 3": heading(3),
  "Code block": { is: (editor) => editor.isActive("codeBlock"), run: (chain) => chain.setCodeBlock() },
};

function heading(level: 1 | 2 | 3) {
  return {
    is: (editor: Editor) => editor.isActive("heading", { level }),
    run: (chain: ChainedCommands) => chain.setHeading({ level }),
  };
}

/** Formats, and the switch between editing and suggesting. */
export function Toolbar({ editor, status, actions }: { editor: Editor; status: EditorStatus; actions: string[] }) {
  const [asksFor, setAsksFor] = useState<"Link" | "Image">();
  const { active, style, isInTable } = useEditorState({
    editor,
    selector: () => ({
      active: [...MARKS, ...BLOCKS].flatMap(({ toggles }) => (toggles && editor.isActive(toggles) ? [toggles] : [])),
      style: Object.keys(STYLES).find((name) => STYLES[name]?.is(editor)) ?? "Text",
      isInTable: editor.isActive("table"),
    }),
  });
  const isLocked = status.lock !== null;
  const run = (command: Tool["run"] = (chain) => chain) => command(editor.chain().focus()).run();
  const button = ({ label, icon, toggles }: Omit<Tool, "run">, onClick: () => void) => (
    <button
      key={label}
      type="button"
      title={label}
      aria-label={label}
      aria-pressed={toggles ? active.includes(toggles) : undefined}
      onMouseDown={(event) => event.preventDefault()}
      onClick={onClick}
    >
      <Icon name={icon} />
    </button>
  );
  const buttons = (tools: Tool[]) => tools.map((tool) => button(tool, () => run(tool.run)));
  const toggleLink = () => (editor.isActive("link") ? run((chain) => chain.unsetLink()) : setAsksFor("Link"));
  const insert = (address: string) => {
    const isDone = run((chain) =>
      asksFor === "Link" ? chain.setLink({ href: address }) : chain.setImage({ src: address }),
    );
    if (!isDone) throw new Error("that address cannot be used here");
    setAsksFor(undefined);
  };

  return (
    <div className="toolbar">
      <fieldset disabled={isLocked}>{buttons(HISTORY)}</fieldset>
      {status.shape === "rich" ? (
        <>
          <fieldset disabled={isLocked}>
            <select aria-label="Style" value={style} onChange={(event) => run(STYLES[event.target.value]?.run)}>
              {Object.keys(STYLES).map((name) => (
                <option key={name}>{name}</option>
              ))}
            </select>
          </fieldset>
          <fieldset disabled={isLocked}>
            {buttons(MARKS)}
            {button({ label: "Link", icon: "link" }, toggleLink)}
          </fieldset>
          <fieldset disabled={isLocked}>
            {buttons(BLOCKS)}
            {button({ label: "Image", icon: "image" }, () => setAsksFor("Image"))}
          </fieldset>
        </>
      ) : (
        <small>Plain text</small>
      )}
      {actions.includes("suggest") && (
        <label className="switch">
          <input
            type="checkbox"
            checked={status.isSuggesting}
            onChange={(event) => editor.commands.setSuggesting(event.target.checked)}
          />
          Suggest
        </label>
      )}
      {asksFor && !isLocked && (
        <LineForm
          label={`${asksFor} address`}
          action="Insert"
          onSubmit={insert}
          onCancel={() => setAsksFor(undefined)}
        />
      )}
      {isInTable && !isLocked && (
        <p className="table-tools">
          {Object.entries(TABLE_TOOLS).map(([label, command]) => (
            <button key={label} type="button" className="quiet" onClick={() => run(command)}>
              {label}
            </button>
          ))}
        </p>
      )}
    </div>
  );
}
