// The page's elements. Text only ever goes in as text.

export function byId<T extends HTMLElement = HTMLElement>(id: string): T {
  return document.getElementById(id) as T;
}

export function make(tag: string, ...children: (string | Node)[]): HTMLElement {
  const element = document.createElement(tag);
  element.append(...children);
  return element;
}

/** Shows `text`, or hides the element if there is none. */
export function say(id: string, text: string): void {
  Object.assign(byId(id), { textContent: text, hidden: !text });
}

/** Runs `work`, and shows why if it fails. */
export async function attempt(work: () => unknown): Promise<void> {
  try {
    say("problem", "");
    await work();
  } catch (error) {
    say("problem", error instanceof Error ? error.message : String(error));
  }
}

export function button(label: string, work: () => unknown): HTMLElement {
  return Object.assign(make("button", label), { type: "button", onclick: () => attempt(work) });
}

/** Calls `work` with the value of the form's one input. */
export function onSubmit(form: HTMLElement, work: (value: string) => unknown): void {
  form.onsubmit = (event) => {
    event.preventDefault();
    const input = form.querySelector("input") as HTMLInputElement;
    attempt(async () => {
      await work(input.value.trim());
      input.value = "";
    });
  };
}
