import { Image } from "@tiptap/extension-image";
import { TaskItem, TaskList } from "@tiptap/extension-list";
import { TableKit } from "@tiptap/extension-table";
import { StarterKit } from "@tiptap/starter-kit";

/** The gateway's built-in document type `tiptap/gfm`. */
export const GFM = [
  // A paragraph that is added by itself would show in a suggestion as if the user had added it.
  StarterKit.configure({ undoRedo: false, trailingNode: false, link: { openOnClick: false } }),
  TableKit,
  TaskList,
  TaskItem.configure({ nested: true }),
  Image.configure({ inline: true }),
];
