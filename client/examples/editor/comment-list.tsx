import type { Editor } from "@tiptap/core";
import { useEditorState } from "@tiptap/react";
import { useEffect, useRef, useState } from "react";
import type { Comment, Thread, Tier } from "../../src/index.js";
import { displayName, useComments, useTier } from "../../src/react/index.js";
import { Byline } from "./ui/avatar.js";
import { Icon } from "./ui/icon.js";
import { LineForm } from "./ui/line-form.js";
import { useAttempt } from "./ui/problems.js";

/** A tier's threads, and the form that starts one on the editor's selection. */
export function CommentList({
  tier,
  editor,
  activeThread,
}: {
  tier: Tier;
  editor: Editor;
  activeThread: string | null;
}) {
  const { threads = [], error } = useComments(tier);
  const mayComment = useTier(tier).actions.includes("comment");
  const selected = useEditorState({
    editor,
    selector: () => editor.state.doc.textBetween(editor.state.selection.from, editor.state.selection.to, " "),
  });
  const card = (thread: Thread) => (
    <ThreadCard
      key={thread.id}
      tier={tier}
      thread={thread}
      isActive={thread.id === activeThread}
      onShow={() => editor.commands.goToThread(thread.id)}
    />
  );
  const open = threads.filter(({ resolved }) => !resolved);
  const resolved = threads.filter(({ resolved }) => resolved);
  const add = (body: string) =>
    new Promise((resolve) => editor.commands.commentOnSelection(body, resolve) || resolve(""));

  return (
    <section aria-label="Comments">
      <h2>Comments</h2>
      {open.map(card)}
      {open.length === 0 && <small>{error?.message ?? "No open comments."}</small>}
      {mayComment && (
        <div className="composer">
          {selected && <blockquote>{selected}</blockquote>}
          <LineForm
            label={selected ? "Comment on the selection" : "Comment, or select text first"}
            action="Add"
            onSubmit={add}
          />
        </div>
      )}
      {resolved.length > 0 && (
        <details>
          <summary>{resolved.length} resolved</summary>
          {resolved.map(card)}
        </details>
      )}
    </section>
  );
}

function ThreadCard({
  tier,
  thread,
  isActive,
  onShow,
}: {
  tier: Tier;
  thread: Thread;
  isActive: boolean;
  onShow(): void;
}) {
  const comments = useComments(tier);
  const attempt = useAttempt();
  const mayComment = useTier(tier).actions.includes("comment");
  const [answering, setAnswering] = useState<Comment>();
  const card = useRef<HTMLElement>(null);
  useEffect(() => {
    if (isActive) card.current?.scrollIntoView({ block: "nearest" });
  }, [isActive]);

  const reply = async (body: string) => {
    await comments.reply((answering ?? thread).id, body);
    setAnswering(undefined);
  };
  const remark = (comment: Comment, replyTo?: string) => {
    const answered = thread.replies.find(({ id }) => id === replyTo);
    return (
      <div key={comment.id} className="remark">
        <Byline author={comment.author} name={comment.authorName} time={comment.createdAt} />
        <p>
          {answered && <b>@{displayName(answered.author, answered.authorName)} </b>}
          {comment.body}
        </p>
        {mayComment && (
          <span className="remark-tools">
            <button type="button" className="quiet" onClick={() => setAnswering(comment)}>
              Reply
            </button>
            {comment.author === tier.author && (
              <button type="button" className="quiet" onClick={() => attempt(() => comments.delete(comment.id))}>
                Delete
              </button>
            )}
          </span>
        )}
      </div>
    );
  };

  return (
    <article ref={card} className={isActive ? "card active" : "card"}>
      {thread.quote && (
        <button type="button" className={thread.anchorLost ? "quote lost" : "quote"} onClick={onShow}>
          {thread.quote}
        </button>
      )}
      {remark(thread)}
      {thread.replies.map((each) => remark(each, each.replyTo))}
      {answering && (
        <LineForm
          key={`reply to ${answering.id}`}
          label={`Reply to ${displayName(answering.author, answering.authorName)}`}
          action="Send"
          onSubmit={reply}
          onCancel={() => setAnswering(undefined)}
        />
      )}
      {mayComment && (
        <button
          type="button"
          className="quiet corner"
          title={thread.resolved ? "Reopen" : "Resolve"}
          aria-label={thread.resolved ? "Reopen" : "Resolve"}
          onClick={() => attempt(() => comments.change(thread.id, { resolved: !thread.resolved }))}
        >
          <Icon name={thread.resolved ? "undo" : "check"} />
        </button>
      )}
    </article>
  );
}
