// A page with the client on it, which the browser tests drive through `window.page`.
import { Editor, Extension } from "@tiptap/core";
import { EditorState } from "@tiptap/pm/state";
import { EditorView } from "@tiptap/pm/view";
import StarterKit from "@tiptap/starter-kit";
import { LoroSyncPlugin } from "loro-prosemirror";
import { Tiergate } from "../../client/src/index.ts";

const events: any[] = [];
const note = (name: string) => (event: any) =>
  events.push({ name, reason: event?.reason ?? String(event), text: event?.text, room: event?.room });

function watch(room: any) {
  for (const name of ["refused", "reset", "revoked"]) room.on(name, note(name));
  return room;
}

/** Each shows a LoroDoc in an element, and returns what takes it away again. */
const EDITORS = {
  tiptap(element: HTMLElement, doc: any) {
    const sync = Extension.create({ name: "loro", addProseMirrorPlugins: () => [LoroSyncPlugin({ doc })] });
    return new Editor({ element, extensions: [StarterKit.configure({ undoRedo: false }), sync] });
  },
  prosemirror(element: HTMLElement, doc: any) {
    const { schema } = new Editor({ element: null, extensions: [StarterKit] });
    return new EditorView(element, { state: EditorState.create({ schema, plugins: [LoroSyncPlugin({ doc })] }) });
  },
};

const page = {
  events,
  client: undefined as any,
  document: undefined as any,
  tier: undefined as any,
  fork: undefined as any,
  statuses: [] as string[],

  /** `fetchesToken` stands for an application whose backend gives out the token. */
  start({ login, fetchesToken, ...options }: any) {
    const fetched = async () => (await fetch(`${options.url}/healthz`, { mode: "no-cors" })) && fetchesToken;
    page.client = new Tiergate({ storage: "session", ...options, ...(fetchesToken && { token: fetched }) });
    page.client.on("refused", note("refused in storage"));
    page.client.on("persistence-error", note("persistence-error"));
    if (login) page.client.adopt(login);
  },

  async open(id: string) {
    page.document = await page.client.open(id);
    page.document.on("status", (status: string) => page.statuses.push(status));
    page.tier = watch([...page.document.tiers.values()][0]);
  },

  async openFork() {
    page.fork = watch(await page.tier.fork());
  },

  type(text: string, room = page.tier) {
    room.doc.getText("text").insert(room.doc.getText("text").length, text);
    room.doc.commit();
  },

  text: (room = page.tier) => room.doc.getText("text").toString(),

  mount(kind: keyof typeof EDITORS) {
    let editor = EDITORS[kind](document.body, page.tier.doc);
    page.tier.on("reset", ({ doc }) => {
      editor.destroy();
      editor = EDITORS[kind](document.body, doc);
    });
  },

  /** Every record in IndexedDB, by database. */
  async records() {
    const result = (request: IDBRequest) =>
      new Promise<any>((done) => request.addEventListener("success", () => done(request.result)));
    const found: Record<string, any[]> = {};
    for (const { name } of await indexedDB.databases()) {
      const database = await result(indexedDB.open(name));
      const stores = [...database.objectStoreNames];
      const all = stores.map((store) => result(database.transaction(store).objectStore(store).getAll()));
      found[name] = (await Promise.all(all)).flat().map((record) => ({ ...record, bytes: [...(record.bytes ?? [])] }));
      database.close();
    }
    return found;
  },
};

Object.assign(window, { page });
