import type { Selection } from "@tiptap/pm/state";
import type { EditorView } from "@tiptap/pm/view";
import type { Tier } from "../document.js";
import { TiergateError } from "../error.js";
import { forksOf } from "../live/documents.js";
import { announceSuggestions, liveSuggestions } from "../live/suggestions.js";
import { liveThreads } from "../live/threads.js";
import type { Room } from "../room.js";
import { Binding, takeInSelection } from "./binding.js";
import { textsBetween } from "./comments.js";
import { LoroContent } from "./content.js";
import { Cursors, type Labeller } from "./cursors.js";
import { mappingBetween } from "./differences.js";
import { type LayerName, type Marks, moverBetween } from "./marks.js";
import type { EditorStatus, Lock } from "./status.js";

const ALL_LAYERS: LayerName[] = ["cursors", "comments", "waiting", "own"];
/** Another's edit reaches the tier and the fork in two frames, and between them it would look like a suggestion. */
const SECOND_FRAME_MS = 150;

/** The options of the extension. */
export interface TiergateOptions {
  tier: Tier;
  /** Whether the editor starts in suggesting mode. */
  suggesting: boolean;
  /** Each of these can be turned off. Without comments and suggestions, the editor makes no REST call. */
  cursors: boolean;
  comments: boolean;
  suggestions: boolean;
  label: Labeller;
  /** Is told when the fork cannot be opened, or a comment cannot be added. */
  onError(error: unknown): void;
}

/** One mounted editor's tie to a tier: which room it is bound to, whether it is locked, and when to draw. */
export class Collaboration {
  binding: Binding | undefined;
  /** The tier's content, while the editor is bound to the fork. */
  #base: LoroContent | undefined;
  readonly #cursors: Cursors | undefined;
  readonly #stops: (() => void)[];
  #roomStops: (() => void)[] = [];
  readonly #staleLayers = new Set<LayerName>();
  #isDrawQueued = false;
  #secondFrame: ReturnType<typeof setTimeout> | undefined;
  #drawnSuggestions = "";
  #isStopped = false;

  constructor(
    private readonly view: EditorView,
    private readonly options: TiergateOptions,
    private readonly status: EditorStatus,
    private readonly marks: Marks,
  ) {
    const { tier } = options;
    this.#stops = [tier.on("scope", () => this.#scopeChanged()), tier.on("reset", () => this.#enterRoom())];
    if (tier.isClosed) return;
    if (options.comments) this.#stops.push(liveThreads(tier).subscribe(() => this.#draw("comments")));
    if (options.suggestions) this.#stops.push(liveSuggestions(tier).subscribe(() => this.#suggestionsLoaded()));
    if (!options.cursors) return;
    this.#cursors = new Cursors(tier.presence(), options.label, () => this.#cursorsInTier());
    this.#stops.push(tier.presence().store.subscribe(({ by }) => by === "local" || this.#draw("cursors")));
  }

  get lock(): Lock | null {
    const { tier } = this.options;
    if (tier.isClosed || tier.actions.length === 0) return "revoked";
    if (!this.binding || this.status.room?.isClosed) return "loading";
    if (this.binding.content.shape.kind === "other") return "unsupported";
    return tier.actions.includes(this.status.isSuggesting ? "suggest" : "write") ? null : "read-only";
  }

  /** Binds the editor to the tier, or to the user's fork. */
  setSuggesting(isSuggesting: boolean): void {
    this.status.isSuggesting = isSuggesting && this.options.tier.actions.includes("suggest");
    this.#enterRoom();
  }

  viewUpdated(hasEdit: boolean): void {
    if (!this.binding) return;
    this.binding.viewUpdated();
    if (this.view.hasFocus()) this.#cursors?.send(this.binding.cursors);
    if (hasEdit && this.#base) this.#drawOwn();
    const activeThread = this.marks.threadAtSelection(this.view);
    if (activeThread === this.status.activeThread) return;
    this.status.activeThread = activeThread;
    this.#draw("comments");
  }

  /** Resolves to the thread's ID. With nothing selected, the thread is about the whole tier. */
  async comment(body: string, selection: Selection): Promise<string> {
    const shown = this.binding?.content;
    const base = this.#base ?? shown;
    const pieces = base && shown ? textsBetween(base, moverBetween(shown, base)(selection)) : [];
    if (!selection.empty && pieces.length === 0) {
      throw new TiergateError({ reason: "no-text", message: "the selection has no text that is in the document yet" });
    }
    const comments = await this.options.tier.comments();
    return comments.add(body, pieces.length > 0 ? pieces : undefined);
  }

  stop(): void {
    this.#isStopped = true;
    this.#leaveRoom();
    for (const stop of this.#stops) stop();
    this.#cursors?.destroy();
  }

  #cursorsInTier(): Binding["cursors"] {
    const base = this.#base;
    if (!this.binding || !base) return this.binding?.cursors ?? {};
    const mapping = mappingBetween(this.binding.content.node, base.node);
    const { anchor, head } = this.view.state.selection;
    return { anchor: base.cursorAt(mapping.map(anchor, -1)), head: base.cursorAt(mapping.map(head, -1)) };
  }

  #scopeChanged(): void {
    if (this.status.isSuggesting && !this.options.tier.actions.includes("suggest")) this.setSuggesting(false);
    // Not in a microtask: the editor is locked before any other listener runs.
    this.#drawNow();
  }

  #enterRoom(): void {
    const { tier } = this.options;
    this.#leaveRoom();
    this.#draw();
    if (!this.status.isSuggesting) {
      this.#bind(tier);
      return;
    }
    let isWanted = true;
    this.#roomStops.push(() => {
      isWanted = false;
    });
    tier.fork().then(
      (fork) => isWanted && this.#bindFork(fork),
      (error) => {
        if (!isWanted) return;
        this.setSuggesting(false);
        this.options.onError(error);
      },
    );
  }

  #bindFork(fork: Room): void {
    const { tier } = this.options;
    const base = new LoroContent(tier.doc, this.view.state.schema);
    this.#base = base;
    forksOf(tier).add(fork);
    this.#roomStops.push(
      tier.doc.subscribe((batch) => {
        base.changed(batch);
        this.#drawOwnAfterSecondFrame();
      }),
      fork.on("saved", (isSaved) => isSaved && announceSuggestions(tier)),
      fork.on("reset", () => this.#enterRoom()),
      fork.on("revoked", () => this.setSuggesting(false)),
    );
    this.#bind(fork);
  }

  #bind(room: Room): void {
    const hadFocus = this.view.hasFocus();
    this.status.room = room;
    this.binding = new Binding(this.view, room.doc, () => {
      if (this.#base) this.#drawOwnAfterSecondFrame();
      this.#draw("cursors");
    });
    this.#draw(...ALL_LAYERS);
    this.#drawNow();
    if (hadFocus) this.view.focus();
    if (this.#drawnSuggestions) liveSuggestions(this.options.tier).refreshWithin(0);
  }

  #leaveRoom(): void {
    for (const stop of this.#roomStops.splice(0)) stop();
    clearTimeout(this.#secondFrame);
    this.#secondFrame = undefined;
    this.binding?.destroy();
    this.binding = undefined;
    this.#base = undefined;
  }

  /** Marks that have followed the edits are better than offsets from before them. */
  #suggestionsLoaded(): void {
    const { waiting = [], isExact = true } = liveSuggestions(this.options.tier).current.value ?? {};
    const versions = waiting.map(({ author, version }) => `${author} ${version}`).join();
    if (isExact || versions !== this.#drawnSuggestions) this.#draw("waiting");
    this.#drawnSuggestions = versions;
  }

  #drawOwn(): void {
    if (this.#secondFrame === undefined) this.#draw("own");
  }

  #drawOwnAfterSecondFrame(): void {
    this.#secondFrame ??= setTimeout(() => {
      this.#secondFrame = undefined;
      this.#draw("own", "comments");
    }, SECOND_FRAME_MS);
  }

  #draw(...layers: LayerName[]): void {
    for (const layer of layers) this.#staleLayers.add(layer);
    if (this.#isDrawQueued) return;
    this.#isDrawQueued = true;
    queueMicrotask(() => {
      this.#isDrawQueued = false;
      this.#drawNow();
    });
  }

  #drawNow(): void {
    const { view, status, options } = this;
    if (this.#isStopped || view.isDestroyed) return;
    takeInSelection(view);
    const { tr } = view.state;
    const shown = this.binding?.content;
    status.lock = this.lock;
    if (shown) {
      status.shape = shown.shape.kind;
      status.misfit = shown.misfit ?? null;
      const turnedOff = { cursors: false, comments: !options.comments, waiting: !options.suggestions, own: false };
      const layers = [...this.#staleLayers].filter((layer) => !turnedOff[layer]);
      const { tier, label } = options;
      const base = this.#base ?? shown;
      this.#staleLayers.clear();
      this.marks.draw(view, tr, layers, {
        tier,
        base,
        shown,
        cursors: this.#cursors,
        activeThread: status.activeThread,
        label,
      });
    }
    view.dispatch(tr.setMeta("addToHistory", false));
  }
}
