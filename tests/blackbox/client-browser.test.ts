// The client in Chromium: its storage in IndexedDB, its status, and real editors that write on mount.
import assert from "node:assert/strict";
import { test } from "node:test";
import { build } from "esbuild";
import { LoroDoc } from "loro-crdt";
import type { BrowserContext, Page } from "playwright-core";
import { browsers, needsChromium } from "./support/browser.ts";
import { denials, Network, pause } from "./support/client.ts";
import { editor, textByAuthor } from "./support/client-editor.ts";
import { eventually } from "./support/events.ts";
import { Gateway, NO_RATE_LIMIT, tierPath } from "./support/gateway.ts";
import { APP, listen, MockProvider } from "./support/provider.ts";
import { restorable } from "./support/restorable.ts";

/** tests/client/page.ts, inside the browser. */
declare const page: any;

async function servePage(t: any) {
  const { outputFiles } = await build({
    entryPoints: ["tests/client/page.ts"],
    bundle: true,
    write: false,
    format: "esm",
    alias: { "loro-crdt": "loro-crdt/base64" },
    external: ["fs", "path", "util", "node:*"],
  });
  const { server, url } = await listen(t);
  server.on("request", (request, response) => {
    const isScript = request.url === "/page.js";
    response.writeHead(200, {
      "content-type": isScript ? "text/javascript" : "text/html",
      "cache-control": "max-age=600",
    });
    response.end(
      isScript ? outputFiles[0].contents : '<!doctype html><body><script type="module" src="/page.js"></script>',
    );
  });
  return url;
}

/** One tab, with a client that has `options`. */
class Tab {
  constructor(
    readonly page: Page,
    private options: object,
  ) {}

  /** The login is in sessionStorage by then. */
  async reload(options = {}) {
    this.options = { ...this.options, login: undefined, ...options };
    await this.page.reload();
    await this.start();
  }

  start = () => this.page.evaluate((options) => page.start(options), this.options);
  open = (id: string) => this.page.evaluate((id) => page.open(id), id);
  type = (text: string) => this.page.evaluate((text) => page.type(text), text);
  text = () => this.page.evaluate(() => page.text());
  saved = () => this.page.evaluate(() => page.tier.whenSaved());
  becomes = (status: string) => this.page.waitForFunction((status) => page.document.status === status, status, POLL);
  /** As `name reason text`. */
  events = async (): Promise<string[]> =>
    (await this.page.evaluate(() => page.events)).map(({ name, reason, text = "" }) =>
      `${name} ${reason} ${text}`.trim(),
    );
  records = async () => Object.values<any[]>(await this.page.evaluate(() => page.records())).flat();

  /** Every stored op of a room, as JSON. Deleted text is in there too. */
  async stored(room: string) {
    const updates = (await this.records()).filter((record) => record.room === room && record.kind);
    const doc = new LoroDoc();
    doc.importBatch(updates.map(({ bytes }) => new Uint8Array(bytes)));
    return JSON.stringify(doc.exportJsonUpdates());
  }
}

const POLL = { polling: 20 };

test("the client in a browser", { ...needsChromium, concurrency: 3 }, async (t) => {
  const [newBrowser, origin, provider] = [await browsers(t), await servePage(t), await MockProvider.for(t)];
  const gateway = await Gateway.for(t, { config: provider.settings().replace(APP, origin) + NO_RATE_LIMIT });
  const login = async (sub: string = crypto.randomUUID()) =>
    gateway.ok("POST", "/auth/exchange", { idToken: await provider.idToken({ sub }) }, null);
  const write = (doc: string, text: string, token = gateway.operator) =>
    gateway.ok("POST", `/documents/${doc}/tools/text.insert`, { text }, token);

  /** A browser whose user has a document open, behind a network of its own. */
  async function scene(t: any, { mode = "write", options = (session): object => ({ login: session }) } = {}) {
    const sub = crypto.randomUUID();
    const [doc, network, session] = [await gateway.doc(), await Network.to(t, gateway), await login(sub)];
    const grant = await gateway.grant(session.user.id, mode, doc);
    await write(doc, "Old. ");
    const first = await newBrowser();
    const context: BrowserContext = first.context();
    t.after(() => context.close());
    const newTab = async (more: object, blank?: Page) => {
      const tab = new Tab(blank ?? (await context.newPage()), {
        url: `http://${network.address}`,
        persistence: "indexeddb",
        ...more,
      });
      await tab.page.goto(origin);
      await tab.start();
      return tab;
    };
    const tab = await newTab(options(session), first);
    await tab.open(doc);
    const goOffline = async () => {
      network.set("down");
      await tab.becomes("offline");
    };
    const again = () => login(sub);
    return { doc, room: `${doc}/public`, network, session, grant, tab, newTab, goOffline, again, context };
  }
  const cases: Promise<unknown>[] = [];
  const check = (name: string, body: (t: any) => Promise<void>) => cases.push(t.test(name, body));

  // These two wait the longest, so they start first.
  check("it is replaced after a refusal, a rollback and an erasure, also one that was missed", async (t) => {
    const { doc, room, network, tab, goOffline } = await scene(t);
    const lacks = (text: string) => eventually(async () => !(await tab.stored(room)).includes(text));
    const has = (text: string) => eventually(async () => (await tab.stored(room)).includes(text));
    const freeze = (frozen: boolean) => gateway.ok("PUT", `/documents/${doc}/frozen`, { frozen });
    await goOffline();
    await tab.type("Refused.");
    await has("Refused.");
    await freeze(true);
    network.set("up");
    await lacks("Refused.");
    await freeze(false);

    const removals = {
      async "rolled-back"() {
        await write(doc, "Gone.", (await gateway.holder("write", doc)).token);
        const before = (await gateway.all(`${tierPath(room)}/blame`)).at(-1).decisionId;
        return () => gateway.ok("POST", `${tierPath(room)}/rollback`, { before });
      },
      async redacted() {
        const leaver = await gateway.holder("write", doc);
        await write(doc, "Gone.", leaver.token);
        const path = `/erasures/${(await gateway.ok("POST", `/users/${leaver.id}/erasure`)).id}`;
        return async () => {
          await gateway.ok("POST", `${path}/confirm`, { resource: "system" });
          await eventually(async () => !(await gateway.text(room)).includes("Gone."));
        };
      },
    };
    for (const [reason, prepare] of Object.entries(removals)) {
      const removeLive = await prepare();
      await has("Gone.");
      await removeLive();
      await lacks("Gone.");

      const removeWhileOffline = await prepare();
      await has("Gone.");
      await goOffline();
      await removeWhileOffline();
      network.set("up");
      await lacks("Gone.");
      assert.doesNotMatch(await tab.text(), /Gone/);

      const removeMissed = await prepare();
      await has("Gone.");
      await goOffline();
      await tab.type("Mine.");
      await tab.reload();
      await removeMissed();
      await tab.open(doc);
      network.set("up");
      await tab.becomes("connected");
      await tab.saved();
      await lacks("Gone.");
      const isKept = reason === "redacted";
      assert.deepEqual(await tab.events(), [`reset ${reason}`, ...(isKept ? [] : [`refused ${reason} Mine.`])]);
      assert.equal(await tab.text(), await gateway.text(room));
      assert.equal((await tab.text()).includes("Mine."), isKept);
    }
  });

  check("it works with a token in place of a login, and on a network that hangs", async (t) => {
    const { doc, room, network, session, tab, goOffline } = await scene(t, { options: ({ token }) => ({ token }) });
    await goOffline();
    await tab.type("One. ");
    network.set("silent");
    await tab.reload();
    await tab.open(doc);
    assert.equal(await tab.text(), "Old. One. ");
    const { token } = await gateway.ok("POST", "/tokens", { subject: session.user.id });
    await tab.reload({ token });
    network.set("up");
    await tab.open(doc);
    await tab.saved();
    assert.equal(await gateway.text(room), "Old. One. ");
    await tab.page.evaluate(() => page.client.logout());
    assert.deepEqual(await tab.records(), []);

    await tab.reload({ fetchesToken: token, persistenceUser: "ours" });
    await tab.open(doc);
    await goOffline();
    await tab.type("Two.");
    // The application gives the same name to another user by mistake.
    await tab.reload({ fetchesToken: (await gateway.holder("write", doc)).token });
    network.set("up");
    await tab.open(doc);
    assert.deepEqual([await tab.text(), await tab.events()], ["Old. One. ", []]);
    await tab.reload({ fetchesToken: token });
    network.set("down");
    await tab.open(doc);
    network.set("up");
    await tab.saved();
    assert.equal(await gateway.text(room), "Old. One. Two.");
  });

  check("a stored copy gives a restored gateway its user's lost edits back, and not those of others", async (t) => {
    const { gateway, backUp } = await restorable(t, `allowed_origins = ["${origin}"]`);
    const [doc, network] = [await gateway.doc(), await Network.to(t, gateway)];
    const [ann, bob] = [await gateway.holder("write", doc), await editor(t, gateway, doc)];
    const restore = await backUp();
    const options = { url: `http://${network.address}`, persistence: "indexeddb", token: ann.token };
    const tab = new Tab(await newBrowser(), options);
    t.after(() => tab.page.context().close());
    await tab.page.goto(origin);
    await tab.start();
    await tab.open(doc);
    await tab.type("One. ");
    await bob.reaches("One. ");
    await bob.save("Two. ");
    await eventually(async () => (await tab.text()) === "One. Two. ");
    network.set("down");
    await tab.type("Three. ");
    await bob.goOffline();
    await tab.reload();

    await restore();
    network.set("up");
    await tab.open(doc);
    await tab.type("Four.");
    await eventually(async () => (await gateway.text(`${doc}/public`)) === "One. ");
    bob.goOnline();
    await tab.saved();
    assert.deepEqual(await textByAuthor(gateway, `${doc}/public`), [
      [ann.id, "One. "],
      [bob.user.id, "Two. "],
      [ann.id, "Three. Four."],
    ]);
    assert.deepEqual(await tab.events(), []);
  });

  check("a reload while offline loses nothing, in the tier or in the fork", async (t) => {
    const { doc, room, network, session, tab, goOffline } = await scene(t);
    await tab.type("Saved. ");
    await tab.saved();
    await tab.page.evaluate(() => page.openFork());
    await goOffline();
    await tab.page.evaluate(() => page.type("Perhaps.", page.fork));
    await Promise.all([
      tab.page.waitForEvent("load"),
      tab.page.evaluate(() => {
        page.type("Offline. ");
        location.reload();
      }),
    ]);
    await tab.start();
    await tab.open(doc);
    assert.deepEqual(await tab.page.evaluate(() => [page.text(), page.tier.isSaved, page.tier.actions.at(-1)]), [
      "Old. Saved. Offline. ",
      false,
      "write",
    ]);
    await tab.becomes("offline");
    await tab.type("Again.");
    await gateway.ok("POST", `/documents/${doc}/tools/text.rewrite`, { quote: "Old", text: "New" });

    network.set("up");
    await tab.saved();
    await tab.becomes("connected");
    assert.deepEqual([await gateway.text(room), await tab.text()], Array(2).fill("New. Saved. Offline. Again."));
    assert.deepEqual(await tab.events(), []);
    await eventually(async () => (await tab.records()).every(({ kind }) => kind !== "unsent"));
    const suggestion = await gateway.ok("GET", `${tierPath(room)}/suggestions/${session.user.id}`);
    assert.equal(suggestion.changes[0].edits[0].insert, "Perhaps.");

    // A suggestion that is rejected while its author is away does not come back.
    await tab.reload();
    await gateway.ok("POST", `${tierPath(room)}/suggestions/${session.user.id}/reject`, {});
    await tab.open(doc);
    await tab.page.evaluate(() => page.openFork());
    assert.doesNotMatch(
      await tab.page.evaluate(() => page.fork.whenSaved().then(() => page.text(page.fork))),
      /Perhaps/,
    );
    assert.doesNotMatch(await tab.stored(`${room}/suggestions/${session.user.id}`), /Perhaps/);
    assert.deepEqual(await gateway.all(`${tierPath(room)}/suggestions`), []);
  });

  check("tabs keep one another's edits, and one sends those of another that was closed", async (t) => {
    const { doc, room, network, tab, newTab, goOffline, again } = await scene(t);
    const second = await newTab({ login: await again() });
    await second.open(doc);
    await goOffline();
    await tab.type("One.");
    await second.type("Two.");
    assert.match(await second.stored(room), /One\..*Two\.|Two\..*One\./);
    await second.page.close();
    network.set("up");
    await eventually(async () => /^Old\. (One\.Two\.|Two\.One\.)$/.test(await gateway.text(room)));

    // The copy does not grow by a record for each key.
    await tab.page.evaluate(async () => {
      for (let key = 0; key < 520; key++) page.type("x");
      await page.tier.whenSaved();
    });
    await eventually(async () => (await tab.records()).length < 100);
    await goOffline();
    await tab.reload();
    await tab.open(doc);
    assert.equal(await tab.text(), await gateway.text(room));
  });

  check("another user sees and sends nothing of it, and a logout clears it", async (t) => {
    const { doc, room, network, session, tab, goOffline, again } = await scene(t);
    const other = await login();
    await gateway.grant(other.user.id, "write", doc);
    await goOffline();
    await tab.type("Private.");
    await tab.reload({ login: other });
    await assert.rejects(tab.open(doc), /Failed to fetch/);
    network.set("up");
    await tab.open(doc);
    await tab.type("Theirs.");
    await tab.saved();
    assert.deepEqual(
      [await tab.text(), await gateway.text(room), await tab.events()],
      ["Old. Theirs.", "Old. Theirs.", []],
    );
    await tab.page.evaluate(() => page.client.logout());
    const names = () => tab.page.evaluate(async () => Object.keys(await page.records()));
    assert.deepEqual(await names(), [`tiergate http://${network.address} ${session.user.id}`]);

    await tab.page.evaluate((login) => page.client.adopt(login), await again());
    network.set("down");
    await assert.rejects(tab.page.evaluate(() => page.client.logout()));
    assert.deepEqual(
      [await names(), await tab.events()],
      [[], ["revoked session-ended", "refused in storage session-ended Private."]],
    );
  });

  check("it is cleared when access ends: while open, at the next connect and at the next open", async (t) => {
    const { doc, network, session, grant, tab, goOffline } = await scene(t);
    const isCleared = () => eventually(async () => (await tab.records()).length === 0);
    await gateway.ok("DELETE", `/grants/${grant}`);
    await isCleared();

    for (const opensOffline of [true, false]) {
      const grant = await gateway.grant(session.user.id, "write", doc);
      await tab.open(doc);
      await goOffline();
      await tab.type("Too late.");
      await tab.reload();
      await gateway.ok("DELETE", `/grants/${grant}`);
      if (opensOffline) await tab.open(doc);
      network.set("up");
      if (opensOffline) await tab.becomes("closed");
      else await assert.rejects(tab.open(doc), /TiergateError/);
      await isCleared();
      const expected = opensOffline
        ? ["refused subdoc-forbidden Too late.", "revoked subdoc-forbidden"]
        : ["refused in storage not-found Too late."];
      assert.deepEqual(await tab.events(), expected);
    }
  });

  check("a document that is not opened again is cleared too", async (t) => {
    const { doc, session, grant, tab, context } = await scene(t);
    const other = await gateway.doc({ owner: session.user.id });
    await context.clock.setSystemTime(Date.now() + 2 * 3_600_000);
    await tab.reload();
    await gateway.ok("DELETE", `/grants/${grant}`);
    await tab.open(other);
    await eventually(async () => !JSON.stringify(await tab.records()).includes(doc));
  });

  check("the status follows the browser's own word on the network, and a broken IndexedDB stops nothing", async (t) => {
    const { doc, room, tab, context } = await scene(t);
    await tab.reload();
    await tab.page.evaluate(() => {
      IDBObjectStore.prototype.put = () => {
        throw new DOMException("the disk is full", "QuotaExceededError");
      };
    });
    await tab.open(doc);
    await context.setOffline(true);
    await tab.becomes("offline");
    await tab.type("Typed.");
    await context.setOffline(false);
    await tab.saved();
    await tab.becomes("connected");
    assert.deepEqual(await tab.page.evaluate(() => page.statuses), ["offline", "connecting", "connected"]);
    assert.equal(await gateway.text(room), "Old. Typed.");
    assert.deepEqual(await tab.events(), ["persistence-error QuotaExceededError: the disk is full"]);
  });

  for (const kind of ["tiptap", "prosemirror"]) {
    check(`a reader in ${kind} is not reset in a loop, and sees what a writer types`, async (t) => {
      const doc = await gateway.doc();
      const [reader, writer] = [await gateway.holder("read", doc), await gateway.holder("write", doc)];
      const mount = async (token: string) => {
        const tab = new Tab(await newBrowser(), { url: `http://${gateway.address}`, token });
        t.after(() => tab.page.context().close());
        await tab.page.goto(origin);
        await tab.start();
        await tab.open(doc);
        await tab.page.evaluate((kind) => page.mount(kind), kind);
        return tab;
      };
      const reading = await mount(reader.token);
      const resets = async () => (await reading.events()).filter((event) => event.startsWith("reset")).length;
      await eventually(async () => (await resets()) >= 2);
      const writing = await mount(writer.token);
      await pause(1000);
      for (const line of ["First line", "Second line"]) {
        await writing.page.locator(".ProseMirror").pressSequentially(`${line}\n`);
        await reading.page.getByText(line).waitFor();
      }
      t.diagnostic(`${await resets()} resets, ${await denials(gateway, reader.id)} denials`);
      assert.ok((await resets()) <= 5);
      assert.ok((await denials(gateway, reader.id)) <= 2);
    });
  }
  await Promise.all(cases);
});
