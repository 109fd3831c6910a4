//! What a change's audit row says of comments and suggestions. Webhooks are made from these notes.

use serde_json::{Value, json};
use tiergate_sync_core::Part;

use super::{LiveTier, tier::LoadedTier};
use crate::edit::Staged;

/// For a change that `loaded` has taken, and has not yet counted. The notes hold IDs alone.
pub(super) fn of(live: &LiveTier, loaded: &mut LoadedTier, staged: &Staged) -> Vec<Value> {
    let suggestion = |author: &str, outcome: &str| json!({ "suggestion": { "author": author, "was": outcome } });
    match staged {
        Staged::Edit { part: Part::Content, .. } => Vec::new(),
        Staged::Edit { part, edit, .. } => {
            // The store names the room of each edit that it keeps.
            let room = live.is_ephemeral().then(|| json!({ "edit": { "room": part.suffix() } }));
            let what = match part {
                Part::Fork(author) => loaded.is_empty(part).then(|| suggestion(author, "created")),
                _ => Some(json!({ "comments": loaded.tier.comment_activity(edit) })),
            };
            room.into_iter().chain(what).collect()
        }
        Staged::Accept { fork, .. } => vec![suggestion(fork, "accepted")],
        Staged::Reject { fork, .. } => vec![suggestion(fork, "rejected")],
        Staged::Replace(replacement) => {
            replacement.lost_forks.iter().map(|fork| suggestion(fork, "rejected")).collect()
        }
    }
}
