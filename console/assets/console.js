// What the server's pages cannot do alone. Nothing here builds markup from a value.

import { highlight, setUpEditor } from "./code.js";

const REFRESH_MS = 3000;
const times = new Intl.DateTimeFormat(undefined, {
  month: "short",
  day: "numeric",
  hour: "2-digit",
  minute: "2-digit",
  second: "2-digit",
  hourCycle: "h23",
});
const dates = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short", hourCycle: "h23" });
let isPaused = false;

/** @param {ParentNode} root */
function enhance(root) {
  for (const time of root.querySelectorAll("time")) {
    const at = new Date(time.dateTime);
    time.title = time.dateTime;
    time.textContent = (at.getFullYear() === new Date().getFullYear() ? times : dates).format(at);
  }
  for (const code of root.querySelectorAll("pre[data-code]"))
    code.replaceChildren(...highlight(code.textContent ?? ""));
}

/**
 * A part that someone is working in stays as it is.
 * @param {HTMLElement} part
 */
async function refresh(part) {
  const isInUse = () =>
    part.contains(document.activeElement) ||
    part.contains(getSelection()?.isCollapsed ? null : (getSelection()?.anchorNode ?? null));
  if (isPaused || document.hidden || isInUse()) return;
  const response = await fetch(part.dataset.live ?? "", { redirect: "manual" }).catch(() => undefined);
  if (response?.type === "opaqueredirect") return location.assign("/console/sign-in");
  part.classList.toggle("stale", !response?.ok);
  if (!response?.ok) return;
  const fresh = new DOMParser().parseFromString(await response.text(), "text/html").body;
  const holder = part.closest("[data-replaced]") ?? part;
  enhance(fresh);
  if (!isInUse() && fresh.innerHTML !== holder.innerHTML) holder.replaceChildren(...fresh.childNodes);
}

async function keepLive() {
  for (const part of document.querySelectorAll("[data-live]")) if (part instanceof HTMLElement) await refresh(part);
  setTimeout(keepLive, REFRESH_MS);
}

document.addEventListener("click", (event) => {
  const button = event.target instanceof Element ? event.target.closest("button") : null;
  if (!button) return;
  const { confirm: question, copy, pause } = button.dataset;
  if (question && !confirm(question)) event.preventDefault();
  if (copy) {
    const source = document.getElementById(copy);
    if (source) getSelection()?.selectAllChildren(source);
    navigator.clipboard?.writeText(source?.textContent ?? "").then(() => button.replaceChildren("Copied"));
  }
  if (pause !== undefined) {
    isPaused = !isPaused;
    button.setAttribute("aria-pressed", String(isPaused));
  }
});

document.addEventListener("keydown", (event) => {
  const isTyping = event.target instanceof Element && event.target.matches("input, textarea, select");
  const search = document.querySelector("[role=search] input");
  if (event.key === "/" && !isTyping && search instanceof HTMLElement) {
    event.preventDefault();
    search.focus();
  }
});

enhance(document);
setUpEditor();
setTimeout(keepLive, REFRESH_MS);
