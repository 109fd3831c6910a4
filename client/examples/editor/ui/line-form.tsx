import { type ReactNode, type SyntheticEvent, useState } from "react";
import { useAttempt } from "./problems.js";

interface Props {
  label: string;
  /** The button's text. */
  action: string;
  type?: "password";
  onSubmit(text: string): unknown;
  /** For a form that was opened on demand. It takes the focus, and Escape closes it. */
  onCancel?(): void;
  children?: ReactNode;
}

/** A form with one line of text, which is kept if its call fails. */
export function LineForm({ label, action, type, onSubmit, onCancel, children }: Props) {
  const attempt = useAttempt();
  const [text, setText] = useState("");
  const [isBusy, setBusy] = useState(false);
  const submit = async (event: SyntheticEvent) => {
    event.preventDefault();
    setBusy(true);
    if (await attempt(() => onSubmit(text.trim()))) setText("");
    setBusy(false);
  };
  return (
    <form className="line" onSubmit={submit}>
      <input
        type={type}
        aria-label={label}
        placeholder={label}
        autoComplete="off"
        // biome-ignore lint/a11y/noAutofocus: the user has just asked for this form
        autoFocus={onCancel !== undefined}
        readOnly={isBusy}
        value={text}
        onChange={(event) => setText(event.target.value)}
        onKeyDown={(event) => event.key === "Escape" && onCancel?.()}
      />
      {children}
      <button type="submit" disabled={isBusy || !text.trim()}>
        {action}
      </button>
    </form>
  );
}
