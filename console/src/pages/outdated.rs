//! The notice that the active policies predate a corrected default.

use maud::{Markup, html};
use serde_json::Value;
use tiergate_policies::{Bundle, Outdated};
use tokio::task::block_in_place;

use super::review::files_of;

/// `active` is the active version, with its files. The notice is empty if they are up to date.
pub fn notice(active: &Value) -> Markup {
    let bundle = Bundle::from_stored(files_of(active));
    html! {
        @if let Some(outdated) = block_in_place(|| Outdated::find(&bundle)) {
            p.notice.warn #outdated role="note" {
                "The active policies are out of date: " (outdated) ". To bring those in, run "
                code { "tiergate policy pull DIR" } ", "
                code { "tiergate policy upgrade DIR" } " and "
                code { "tiergate policy push DIR" } "."
            }
        }
    }
}
