export { authorColor, displayName } from "../live/people.js";
export type { TiergateOptions } from "./collaboration.js";
export { TiergateExtension } from "./extension.js";
export { type PreviewOptions, TiergatePreview } from "./preview.js";
export type { ShapeKind } from "./shapes/shape.js";
export type { EditorStatus, Lock } from "./status.js";
