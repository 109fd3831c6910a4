//! A text's delta, as edits that name the words which they touch.

use loro::TextDelta;
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Value, json};

#[derive(Debug, Default, Serialize, JsonSchema)]
pub(super) struct TextEdit {
    /// In Unicode code points of the text before any of the edits.
    pub at: usize,
    pub delete: String,
    pub insert: String,
    /// The text whose marks change, if it is not the inserted one.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub format: String,
    #[serde(skip_serializing_if = "Value::is_null")]
    marks: Value,
}

pub(super) fn text_edits(before: &str, delta: &[TextDelta]) -> Vec<TextEdit> {
    let mut rest = before.chars();
    let mut at = 0;
    let mut edits = Vec::<TextEdit>::new();
    let mut is_adjacent = false;
    for step in delta {
        let (passed, edit) = match step {
            TextDelta::Retain { retain, attributes } => {
                let format: String = rest.by_ref().take(*retain).collect();
                edits.extend(attributes.as_ref().filter(|marks| !marks.is_empty()).map(|marks| TextEdit {
                    at,
                    format,
                    marks: json!(marks),
                    ..TextEdit::default()
                }));
                (at, is_adjacent) = (at + retain, false);
                continue;
            }
            TextDelta::Insert { insert, attributes } => {
                (0, TextEdit { at, insert: insert.clone(), marks: json!(attributes), ..TextEdit::default() })
            }
            TextDelta::Delete { delete } => {
                (*delete, TextEdit { at, delete: rest.by_ref().take(*delete).collect(), ..TextEdit::default() })
            }
        };
        match edits.last_mut().filter(|last| is_adjacent && (edit.insert.is_empty() || last.marks == edit.marks)) {
            Some(last) => {
                last.delete.push_str(&edit.delete);
                last.insert.push_str(&edit.insert);
            }
            None => edits.push(edit),
        }
        (at, is_adjacent) = (at + passed, true);
    }
    edits
}
