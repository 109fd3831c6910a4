import type { CommentChange, Intent, IntentChange, IntentReading } from "../../src/index.js";
import { useIntents } from "../../src/react/index.js";
import { ChangeList, OtherChanges } from "./change-list.js";
import { Byline } from "./ui/avatar.js";
import { useAttempt } from "./ui/problems.js";

const COMMENT_VERBS: Record<CommentChange["type"], string> = {
  created: "Comment",
  edited: "Change a comment to",
  deleted: "Delete the comment",
  resolved: "Resolve the comment",
  reopened: "Reopen the comment",
};

/** The changes to a document that wait for the user to confirm them. */
export function IntentList({ documentId }: { documentId: string }) {
  const { intents = [], confirm, decline } = useIntents(documentId);
  const attempt = useAttempt();
  if (intents.length === 0) return null;
  return (
    <section aria-label="Waiting for you">
      <h2>Waiting for you</h2>
      {intents.map((intent) => (
        <article key={intent.id} className="card intent">
          <Request intent={intent} />
          <footer>
            {!intent.changesHidden && (
              <button type="button" className="primary" onClick={() => attempt(() => confirm(intent))}>
                Confirm
              </button>
            )}
            <button type="button" onClick={() => attempt(() => decline(intent))}>
              Decline
            </button>
          </footer>
        </article>
      ))}
    </section>
  );
}

function Request({ intent }: { intent: Intent }) {
  const { agent, user, createdAt, policies, changes = [], changesHidden, purpose, read } = intent;
  return (
    <>
      <Byline author={agent ? `${agent}@${user}` : user} name={agent ? null : "You"} time={Date.parse(createdAt)} />
      {policies.map(({ id, question }) => question && <p key={id}>{question}</p>)}
      {changes.map((change) => (
        <Change key={`${change.tier} ${change.room} ${change.author}`} change={change} />
      ))}
      {changes.length === 0 && !changesHidden && <p>It calls {intent.tool ?? intent.operation}.</p>}
      {changesHidden && <p className="warning">It changes a tier that you may not read.</p>}
      {purpose && (
        <div>
          <h3>The reason that it gives</h3>
          <p className="purpose">{purpose}</p>
        </div>
      )}
      {read && <Reading read={read} />}
    </>
  );
}

function Change({ change }: { change: IntentChange }) {
  const { tier, room, rejected, diff, diffIncomplete, containers, comments, historyOnly } = change;
  const headings = {
    content: `Edit ${tier}`,
    comments: `In the comments on ${tier}`,
    suggestion: rejected ? `Reject a suggestion for ${tier}` : `Suggest for ${tier}`,
  };
  return (
    <div>
      <h3>{headings[room]}</h3>
      <ChangeList diff={diff} />
      <ul className="changes">
        {comments.map(({ id, type, body, quote, threadBody }) => (
          <li key={`${id} ${type}`}>
            {COMMENT_VERBS[type]} {type === "deleted" ? <del>{body}</del> : <ins>{body}</ins>}
            {quote && <span className="context"> on “{quote}”</span>}
            {threadBody && <span className="context"> in the thread “{threadBody}”</span>}
          </li>
        ))}
      </ul>
      {diffIncomplete && <OtherChanges containers={containers} />}
      {historyOnly && (
        <>
          <p className="warning">It also writes this into the history, which every reader receives:</p>
          <pre>{historyOnly.join("\n")}</pre>
        </>
      )}
    </div>
  );
}

function Reading({ read: { tiers, hidden } }: { read: IntentReading }) {
  return (
    <div>
      <h3>What it had read</h3>
      <ul className="reading">
        {tiers.map(({ document, title, tier, outsideText, titleOnly }) => (
          <li key={`${document}/${tier}`}>
            {title ?? "Untitled"}, {titleOnly ? "only the title" : tier}
            {outsideText && <span className="warning"> (has text from outside your workspace)</span>}
          </li>
        ))}
        {hidden > 0 && <li>{hidden} more that you may not read</li>}
        {tiers.length + hidden === 0 && <li>Nothing</li>}
      </ul>
    </div>
  );
}
