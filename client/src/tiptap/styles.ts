/** Enough to see cursors, comments and suggestions. `:where` lets any rule of the application win. */
export const STYLES = `
:where(.tiergate-cursor) {
  position: relative; margin: 0 -1px; border-left: 2px solid var(--tiergate-author); pointer-events: none;
}
:where(.tiergate-cursor)::after {
  content: attr(data-name); position: absolute; bottom: 100%; left: -2px; padding: 0 5px; border-radius: 4px 4px 4px 0;
  background: var(--tiergate-author); color: white; white-space: nowrap;
  font-size: 11px; font-style: normal; font-weight: 600; line-height: 15px;
}
:where(.tiergate-selection) { background: color-mix(in srgb, var(--tiergate-author) 18%, transparent); }
:where(.tiergate-comment) { border-bottom: 2px solid #eab308; background: #facc1533; }
:where(.tiergate-comment.tiergate-active) { background: #facc1580; }
:where(.tiergate-insertion) { background: #16a34a26; text-decoration: underline #16a34a; }
:where(.tiergate-deletion) { background: #dc26261f; text-decoration: line-through #dc2626; }
:where(.tiergate-format) { background: #2563eb1a; text-decoration: underline dotted #2563eb; }
`;
