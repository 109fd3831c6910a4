// Drives the example editor as a user does.
import assert from "node:assert/strict";
import type { Page } from "playwright-core";
import { eventually } from "./events.ts";

export const shows = (page: Page, text: string | RegExp) => page.getByText(text).first().waitFor();
export const press = (page: Page, name: string) => page.getByRole("button", { name, exact: true }).first().click();
export const textbox = (page: Page) => page.getByRole("textbox", { name: "Document", exact: true });

export async function openWithToken(page: Page, address: string, token: string) {
  await page.goto(address);
  await page.getByLabel("Paste a token").fill(token);
  await press(page, "Open");
  await shows(page, /^Saved$/);
}

/** The text of the editor's document with a `|` between blocks, and without what is only drawn over it. */
export const editorText = (page: Page): Promise<string> =>
  textbox(page).evaluate(({ editor }: any) => editor.state.doc.textBetween(0, editor.state.doc.content.size, "|"));

/** Waits until `read` gives `expected`, and otherwise fails with what it last gave. */
export async function becomes(read: () => Promise<unknown>, expected: unknown) {
  let last: unknown;
  await eventually(async () => {
    last = await read();
    return JSON.stringify(last) === JSON.stringify(expected);
  }).catch(() => assert.deepEqual(last, expected));
}

/** Selects from the start of `first` to the end of `last`, or puts the caret after `first` if `last` is null. */
export async function select(page: Page, first: string, last: string | null = first) {
  await textbox(page).evaluate(
    ({ editor }: any, [first, last]) => {
      const starts: Record<string, number> = {};
      editor.state.doc.descendants((node, position) => {
        for (const text of [first, last ?? first]) {
          const at = node.isTextblock ? node.textContent.indexOf(text) : -1;
          if (at >= 0) starts[text] ??= position + 1 + at;
        }
      });
      const to = starts[last ?? first] + (last ?? first).length;
      editor.commands.setTextSelection({ from: last === null ? to : starts[first], to });
      editor.view.focus();
    },
    [first, last],
  );
}

export async function typeAfter(page: Page, text: string, typed: string) {
  await select(page, text, null);
  await page.keyboard.type(typed);
}
