//! Editors have different names for the same blocks and marks. Tiptap's are the standard here.

pub(crate) fn standard_kind(kind: &str) -> &str {
    match kind {
        "code_block" | "code-block" | "code" => "codeBlock",
        "bullet_list" | "list" => "bulletList",
        "ordered_list" => "orderedList",
        "list_item" | "item" => "listItem",
        "task_list" => "taskList",
        "task_item" => "taskItem",
        "quote" => "blockquote",
        "horizontal_rule" | "divider" => "horizontalRule",
        "hard_break" => "hardBreak",
        "table_row" => "tableRow",
        "table_header" => "tableHeader",
        "table_cell" => "tableCell",
        other => other,
    }
}

/// A mark's name as Tiptap has it.
pub fn standard_mark(name: &str) -> &str {
    match name {
        "strong" => "bold",
        "em" => "italic",
        "strikethrough" => "strike",
        other => other,
    }
}
