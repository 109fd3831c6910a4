import { useCallback, useEffect, useState } from "react";
import type { DocumentInfo } from "../../src/index.js";
import { useTiergate } from "../../src/react/index.js";
import { DocumentPage } from "./document-page.js";
import { Avatar } from "./ui/avatar.js";
import { Icon } from "./ui/icon.js";
import { useAttempt } from "./ui/problems.js";
import { Time } from "./ui/time.js";
import { useAnswer } from "./ui/use-answer.js";

const idInAddress = () => new URLSearchParams(location.search).get("doc") ?? undefined;
const addressOf = (id: string) => `?doc=${encodeURIComponent(id).replace("%3A", ":")}`;
const newestFirst = (one: DocumentInfo, other: DocumentInfo) => Date.parse(other.updatedAt) - Date.parse(one.updatedAt);

/** The list of documents, beside the one that `?doc=ID` names or else the newest. A share link's guest has no list. */
export function Workspace({ isGuest = false, onLogout }: { isGuest?: boolean; onLogout(): unknown }) {
  const client = useTiergate();
  const attempt = useAttempt();
  const [id, setId] = useState(idInAddress);
  const loadMe = useCallback(async () => {
    return isGuest ? undefined : client.request<{ sub: string; name?: string }>("GET", "/auth/userinfo");
  }, [client, isGuest]);
  const loadList = useCallback(async () => {
    return isGuest ? undefined : (await client.documents.list()).sort(newestFirst);
  }, [client, isGuest]);
  const me = useAnswer(loadMe);
  const list = useAnswer(loadList);
  const newest = list.value?.[0]?.id;
  const name = me.value?.name ?? client.user?.name ?? (isGuest || me.error ? "Guest" : "");

  useEffect(() => {
    if (id !== undefined || newest === undefined) return;
    history.replaceState(null, "", addressOf(newest));
    setId(newest);
  }, [id, newest]);
  useEffect(() => {
    const follow = () => setId(idInAddress());
    addEventListener("popstate", follow);
    return () => removeEventListener("popstate", follow);
  }, []);

  const open = (next: string) => {
    history.pushState(null, "", addressOf(next));
    setId(next);
  };
  const create = async () => {
    open((await client.documents.create({ type: "tiptap/gfm" })).id);
    await list.refresh();
  };

  return (
    <div className="workspace">
      <nav className="documents" aria-label="Documents">
        <p className="brand">
          <Icon name="logo" /> Tiergate Docs
        </p>
        {list.value && (
          <button type="button" onClick={() => attempt(create)}>
            <Icon name="plus" /> New document
          </button>
        )}
        <ul>
          {list.value?.map((document) => (
            <li key={document.id}>
              <button type="button" aria-current={document.id === id} onClick={() => open(document.id)}>
                <span>{document.title ?? "Untitled"}</span>
                <Time value={document.updatedAt} />
              </button>
            </li>
          ))}
        </ul>
        <footer>
          <Avatar author={me.value?.sub ?? ""} name={name} />
          <span>{name}</span>
          <button type="button" className="quiet" onClick={() => attempt(onLogout)}>
            Log out
          </button>
        </footer>
      </nav>
      {id === undefined ? (
        <p className="empty">{list.error?.message ?? (list.value ? "You have no documents yet." : "Loading…")}</p>
      ) : (
        <DocumentPage key={id} id={id} onRenamed={list.refresh} />
      )}
    </div>
  );
}
