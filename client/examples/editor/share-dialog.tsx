import { useCallback, useEffect, useRef, useState } from "react";
import { displayName, useTiergate } from "../../src/react/index.js";
import { Avatar } from "./ui/avatar.js";
import { Icon } from "./ui/icon.js";
import { LineForm } from "./ui/line-form.js";
import { Problems, useAttempt } from "./ui/problems.js";
import { useAnswer } from "./ui/use-answer.js";

const MODES = { read: "Can read", comment: "Can comment", suggest: "Can suggest", write: "Can edit", admin: "Admin" };
type Mode = keyof typeof MODES;

const tierInWords = (tier: string) => (tier === "*" ? "All tiers" : tier);

/** Who has access to a document: grants, invitations and share links. */
export function ShareDialog({ id, tiers, onClose }: { id: string; tiers: string[]; onClose(): void }) {
  const dialog = useRef<HTMLDialogElement>(null);
  useEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog ref={dialog} aria-label="Share" onClose={onClose}>
      <h2>Share this document</h2>
      {/* The page's own messages would be behind the dialog. */}
      <Problems>
        <Access id={id} tiers={tiers} />
      </Problems>
      <button type="button" className="quiet corner" aria-label="Close" onClick={() => dialog.current?.close()}>
        <Icon name="close" />
      </button>
    </dialog>
  );
}

function Access({ id, tiers }: { id: string; tiers: string[] }) {
  const { documents } = useTiergate();
  const attempt = useAttempt();
  const [mode, setMode] = useState<Mode>("write");
  const [tier, setTier] = useState(tiers[0] ?? "*");
  const [newLink, setNewLink] = useState<{ id: string; token: string }>();
  const sharing = documents.sharing(id);
  const { value, error, refresh } = useAnswer(
    useCallback(() => {
      const sharing = documents.sharing(id);
      return Promise.all([sharing.grants(), sharing.invitations(), sharing.links()]);
    }, [documents, id]),
  );
  if (!value) return <p>{error ? `You cannot share this document: ${error.message}.` : "Loading…"}</p>;
  const [grants, invitations, links] = value;

  const change = (work: () => Promise<unknown>) => attempt(() => work().finally(refresh));
  const add = async (who: string) => {
    const isAddress = who.includes("@");
    await (isAddress
      ? sharing.invite({ email: who, action: mode, tier })
      : sharing.grant({ subject: who, action: mode, tier }));
    await refresh();
  };
  // The new grant comes first, so that their editor stays open in between.
  const regrant = async (grant: (typeof grants)[number], action: Mode) => {
    await sharing.grant({ subject: grant.subject, action, tier: grant.tier, expiresAt: grant.expiresAt ?? undefined });
    await sharing.removeGrant(grant.id);
  };
  const createLink = async () => {
    setNewLink(
      await sharing.createLink({ mode: mode === "admin" ? "write" : mode, tiers: tier === "*" ? tiers : [tier] }),
    );
  };
  const remove = (label: string, work: () => Promise<unknown>) => (
    <button type="button" className="quiet" title={label} aria-label={label} onClick={() => change(work)}>
      <Icon name="close" />
    </button>
  );

  return (
    <>
      <LineForm label="E-mail address or user ID" action="Add" onSubmit={add}>
        <ModeSelect label="Access" value={mode} onChange={setMode} />
        <select aria-label="Tier" value={tier} onChange={(event) => setTier(event.target.value)}>
          {[...tiers, "*"].map((name) => (
            <option key={name} value={name}>
              {tierInWords(name)}
            </option>
          ))}
        </select>
      </LineForm>
      <h3>People</h3>
      <ul className="access">
        {grants.map((grant) => {
          const name = grant.subject.startsWith("user:")
            ? displayName(grant.subject, grant.subjectName)
            : grant.subject;
          return (
            <li key={grant.id}>
              <Avatar author={grant.subject} name={name} />
              <span>{name}</span>
              <small>{tierInWords(grant.tier)}</small>
              <ModeSelect
                label={`Access of ${name}`}
                value={grant.action}
                onChange={(action) => change(() => regrant(grant, action))}
              />
              {remove(`Remove ${name}`, () => sharing.removeGrant(grant.id))}
            </li>
          );
        })}
        {invitations.map(({ id, email }) => (
          <li key={id}>
            <Avatar author={email} name={email} />
            <span>{email}</span>
            <small>Invited. Gets access at their next login</small>
            {remove(`Withdraw the invitation of ${email}`, () => sharing.revokeInvitation(id))}
          </li>
        ))}
      </ul>
      <small>The owner has access too, and so may members of the document's workspace.</small>
      <h3>Links</h3>
      <ul className="access">
        {links.map((link) => (
          <li key={link.id}>
            <Icon name="link" />
            {link.id === newLink?.id ? (
              <input
                aria-label="Share link"
                readOnly
                value={linkTo(id, newLink.token)}
                onFocus={(event) => event.target.select()}
              />
            ) : (
              <span>Anyone with the link</span>
            )}
            <small>
              {link.tiers.join(", ")} · {MODES[link.mode as Mode]}
            </small>
            {remove("Revoke the link", () => sharing.revokeLink(link.id))}
          </li>
        ))}
      </ul>
      <button type="button" disabled={mode === "admin"} onClick={() => change(createLink)}>
        Create a link: {MODES[mode].toLowerCase()}
      </button>
    </>
  );
}

function ModeSelect({ label, value, onChange }: { label: string; value: string; onChange(mode: Mode): void }) {
  return (
    <select aria-label={label} value={value} onChange={(event) => onChange(event.target.value as Mode)}>
      {!(value in MODES) && <option>{value}</option>}
      {Object.entries(MODES).map(([mode, words]) => (
        <option key={mode} value={mode}>
          {words}
        </option>
      ))}
    </select>
  );
}

function linkTo(id: string, token: string): string {
  return `${location.origin}${location.pathname}?doc=${encodeURIComponent(id)}#link=${token}`;
}
