// Colours Cedar and YAML, and makes an editor of a plain text area by painting its text behind it.

const KINDS = ["comment", "string", "annotation", "keyword", "variable", "type"];
const TOKEN =
  /(\/\/.*|(?<=^|\s)#.*)|("(?:[^"\\\n]|\\.)*"?)|(@\w+)|\b(permit|forbid|when|unless|if|then|else|in|is|has|like|true|false|entity|namespace|appliesTo)\b|\b(principal|action|resource|context)\b|\b([A-Z][a-z]\w*)\b/gm;

/**
 * @param {string} className
 * @param {(string | Node)[]} children
 */
function span(className, ...children) {
  const element = Object.assign(document.createElement("span"), { className });
  element.append(...children);
  return element;
}

/** @param {string} text */
export function highlight(text) {
  /** @type {(string | Node)[]} */
  const nodes = [];
  let end = 0;
  for (const match of text.matchAll(TOKEN)) {
    nodes.push(text.slice(end, match.index), span(KINDS.find((_, at) => match[at + 1]) ?? "", match[0]));
    end = match.index + match[0].length;
  }
  return [...nodes, text.slice(end)];
}

/** @param {HTMLElement} sheet */
function paint(sheet) {
  const area = sheet.querySelector("textarea");
  if (!area || sheet.querySelector(".paint")) return;
  const canvas = Object.assign(document.createElement("pre"), { className: "paint", ariaHidden: "true" });
  const follow = () => canvas.scrollTo(area.scrollLeft, area.scrollTop);
  /** @param {string[]} wrong */
  const draw = (wrong) => {
    const lines = area.value
      .split("\n")
      .map((line, at) => span(wrong.includes(String(at + 1)) ? "line wrong" : "line", ...highlight(line)));
    canvas.replaceChildren();
    for (const line of lines) canvas.append(line);
    follow();
  };
  area.before(canvas);
  area.addEventListener("scroll", follow);
  // An edit moves the lines that the marks were for.
  area.addEventListener("input", () => draw([]));
  draw((sheet.dataset.wrong ?? "").split(" "));
}

/**
 * @param {HTMLFormElement} form
 * @param {string} path
 * @param {number} line 0 to stay where it is
 */
function open(form, path, line) {
  for (const tab of form.querySelectorAll(".tab"))
    tab.setAttribute("aria-pressed", String(tab.getAttribute("data-file") === path));
  form.querySelector("[name=open]")?.setAttribute("value", path);
  for (const sheet of form.querySelectorAll("div")) {
    if (sheet.dataset.sheet === undefined) continue;
    sheet.hidden = sheet.dataset.sheet !== path;
    const area = sheet.querySelector("textarea");
    if (sheet.hidden || !area) continue;
    paint(sheet);
    if (line === 0) continue;
    const start = area.value.split("\n", line - 1).reduce((sum, text) => sum + text.length + 1, 0);
    area.focus({ preventScroll: true });
    area.setSelectionRange(start, start);
    area.scrollTop = (line - 6) * Number.parseFloat(getComputedStyle(area).lineHeight);
  }
}

export function setUpEditor() {
  const form = document.getElementById("editor");
  if (!(form instanceof HTMLFormElement)) return;
  const shown = form.querySelector("[data-sheet]:not([hidden])");
  open(form, shown?.getAttribute("data-sheet") ?? "", Number.parseInt(shown?.getAttribute("data-wrong") || "0", 10));
  document.addEventListener("click", ({ target }) => {
    const place = target instanceof Element ? target.closest("[data-file]") : null;
    if (place) open(form, place.getAttribute("data-file") ?? "", Number(place.getAttribute("data-line")));
  });
  let isUnsaved = form.hasAttribute("data-unsaved");
  form.addEventListener("input", () => {
    isUnsaved = true;
  });
  // The draft is only in this page, so the page is not left unless the gateway will take the form.
  let isRenewed = false;
  form.addEventListener("submit", async (event) => {
    if (isRenewed) {
      [isUnsaved, isRenewed] = [false, false];
      return;
    }
    event.preventDefault();
    const text = await fetch("/console/policies/edit")
      .then((answer) => answer.text())
      .catch(() => "");
    const token = new DOMParser()
      .parseFromString(text, "text/html")
      .querySelector("[name=csrf]")
      ?.getAttribute("value");
    if (!token) {
      const notice =
        document.getElementById("offline") ?? form.insertBefore(document.createElement("p"), form.firstChild);
      Object.assign(notice, { id: "offline", role: "alert" });
      notice.textContent =
        "You are signed out, or the gateway is down. Your draft is still here: sign in in another tab, and try again.";
      return;
    }
    form.querySelector("[name=csrf]")?.setAttribute("value", token);
    isRenewed = true;
    form.requestSubmit(event.submitter);
    isRenewed = false;
  });
  addEventListener("beforeunload", (event) => isUnsaved && event.preventDefault());
}
