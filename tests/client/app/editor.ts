// An application on the optional entry points. One of them comes first here, and so is the first to load Loro.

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
  const { document, tiers } = useDocument(id);
  const status = useConnectionStatus(document);
  return createElement("main", { className: status }, tiers[0] && createElement(Editor, { tier: tiers[0] }));
}

function show(url: string, token: string, id: string) {
  const page = createElement(TiergateProvider, { client: new Tiergate({ url, token }) }, createElement(Page, { id }));
  createRoot(document.getElementById("root") as HTMLElement).render(page);
}

Object.assign(globalThis, { show });
