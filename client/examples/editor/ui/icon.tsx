/** Strokes on a grid of 20 by 20. */
const PATHS = {
  logo: "M3 6.5 10 3l7 3.5L10 10zM3 10l7 3.5 7-3.5M3 13.5 10 17l7-3.5",
  plus: "M10 4v12M4 10h12",
  close: "M5 5l10 10M15 5 5 15",
  check: "M4 10.5 8 14.5 16 6",
  share: "M5 6.5a3 3 0 1 0 6 0 3 3 0 1 0-6 0M2.5 16.5a5.5 4.5 0 0 1 11 0M16 6v5M13.5 8.5h5",
  undo: "M7 4 3.5 7.5 7 11M3.5 7.5H12a4 4 0 0 1 0 8H8",
  redo: "M13 4l3.5 3.5L13 11M16.5 7.5H8a4 4 0 0 0 0 8h4",
  bold: "M6 4h4.5a3 3 0 0 1 0 6H6zM6 10h5.5a3 3 0 0 1 0 6H6z",
  italic: "M8.5 4H15M5 16h6.5M12 4 8 16",
  strike: "M3 10h14M13.5 6C13 3 6.5 3 6.5 6.5c0 .8.5 1.3 1 1.5M6.5 14c.5 3 7 3 7-.5 0-.5-.2-1-.5-1.3",
  code: "M7 6l-4 4 4 4M13 6l4 4-4 4",
  link: "M8 6H6a4 4 0 0 0 0 8h2M12 6h2a4 4 0 0 1 0 8h-2M7 10h6",
  bullets: "M8 5h9M8 10h9M8 15h9M3.5 5h.5M3.5 10h.5M3.5 15h.5",
  numbers: "M9 5h8M9 10h8M9 15h8M3.5 4.5 5 3.5V8M3 12.5c.5-1.5 3-1 2.5.5L3 16.5h3",
  tasks: "M10 6h7M10 14h7M3 6l1.5 1.5L7 4.5M3 12h4v4H3z",
  quote: "M4 4v12M8 6h9M8 10h9M8 14h6",
  table: "M3 4h14v12H3zM3 8h14M3 12h14M9 4v12",
  image: "M3 4h14v12H3zM3 14l4.5-4.5L13 16M11 13l2-2 4 3.5M13 7.5h.3",
};

export type IconName = keyof typeof PATHS;

export function Icon({ name }: { name: IconName }) {
  return (
    <svg className="icon" viewBox="0 0 20 20" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}
