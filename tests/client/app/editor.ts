// An application on the optional entry points. It imports Loro before the client, and core.ts does so after.

import "loro-crdt";
import { type Tier, Tiergate } from "@tiergate/client";
import { TiergateProvider, useConnectionStatus, useDocument } from "@tiergate/client/react";
import { TiergateExtension } from "@tiergate/client/tiptap";
import { EditorContent, useEditor } from "@tiptap/react";
import StarterKit from "@tiptap/starter-kit";
import { createElement } from "react";
import { createRoot } from "react-dom/client";
import "./core.js";

function Editor({ tier }: { tier: Tier }) {
  const extensions = [StarterKit.configure({ undoRedo: false }), TiergateExtension.configure({ tier })];
  return createElement(EditorContent, { editor: useEditor({ extensions }, [tier]) });
}

function Page({ id }: { id: string }) {
  const { document, tiers, error } = useDocument(id);
  const status = useConnectionStatus(document);
  return createElement(
    "main",
    { className: status },
    tiers[0] ? createElement(Editor, { tier: tiers[0] }) : error?.message,
  );
}

function show(url: string, token: string, id: string) {
  const client = new Tiergate({ url, token, persistence: "indexeddb" });
  Object.assign(globalThis, { client });
  const page = createElement(TiergateProvider, { client }, createElement(Page, { id }));
  createRoot(document.getElementById("root") as HTMLElement).render(page);
}

Object.assign(globalThis, { show });
