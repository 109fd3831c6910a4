//! Shows what the latest ops of a room have done.

use std::sync::Arc;

use loro::{IdSpan, VersionVector};

use super::{NONE_WAITING, Part, Tier};
use crate::{
    comments::{self, Thread, TouchedComment},
    error::RoomError,
    import::depth,
    replica::past,
    room::Edit,
    suggestions::{Preview, diffs_since, history_only, text_in_positions},
};

impl Tier {
    /// What `edits` have changed. They must be the last that `part` has taken.
    pub fn preview(&mut self, part: &Part, edits: &[Edit]) -> Result<Preview, RoomError> {
        let spans: Vec<_> = edits.iter().flat_map(|edit| edit.spans.iter().copied()).collect();
        if *part != Part::Comments {
            return self.preview_content(part, &spans);
        }
        let touches: Vec<_> = edits.iter().flat_map(|edit| &edit.touches).collect();
        self.preview_comments(&spans, &touches)
    }

    /// What accepting the fork of `author` would change.
    pub fn preview_fork(&mut self, author: &str) -> Result<Preview, RoomError> {
        let accepted = self.content.version.clone();
        let fork = Part::Fork(author.to_owned());
        let pending = self.room(&fork)?.beyond(&accepted);
        if pending.is_empty() { Err(NONE_WAITING) } else { self.preview_content(&fork, &pending) }
    }

    fn preview_content(&mut self, part: &Part, spans: &[IdSpan]) -> Result<Preview, RoomError> {
        let room = self.room(part)?;
        let before = without(&room.version, spans);
        room.with_copy(|doc| depth::check_containers(doc).and_then(|()| Preview::of_content(doc, &before, spans)))
    }

    fn preview_comments(&mut self, spans: &[IdSpan], touches: &[&TouchedComment]) -> Result<Preview, RoomError> {
        let room = self.room(&Part::Comments)?;
        let version = without(&room.version, spans);
        let (mut before, mut after, unseen) = room.with_copy(|doc| {
            let old = past::copy_of(doc, &version)?;
            let (before, after) =
                (comments::threads(&old, None, usize::MAX)?, comments::threads(doc, None, usize::MAX)?);
            let diffs = diffs_since(doc, &old.oplog_frontiers())?;
            Ok((before, after, [history_only(doc, &old, &diffs, spans), text_in_positions(doc, spans)].concat()))
        })?;

        // Finding a thread's quote is slow, so only those that have changed are kept.
        let changed = comments::differences(&before, &after);
        let is_changed = |id: &str| changed.iter().any(|difference| difference.id == id);
        let has_change = |thread: &&Thread| {
            comments::each_comment(std::slice::from_ref(*thread)).any(|(_, own)| is_changed(&own.id))
        };
        let kept: Vec<_> =
            before.iter().chain(&after).filter(has_change).map(|thread| thread.comment.id.clone()).collect();
        let cache = Arc::clone(&self.content.anchors);
        for threads in [&mut before, &mut after] {
            threads.retain(|thread| kept.contains(&thread.comment.id));
            self.content.with_copy(|content| comments::locate(threads, content, &cache))?;
        }
        let is_incomplete = changed.is_empty() || touches.iter().any(|touch| !is_changed(&touch.id));
        Ok(Preview::of_comments(comments::differences(&before, &after), is_incomplete, unseen))
    }
}

/// `version` as it was before `spans`.
fn without(version: &VersionVector, spans: &[IdSpan]) -> VersionVector {
    let end_of = |peer: u64, end: i32| {
        spans.iter().filter(|span| span.peer == peer).map(|span| span.counter.start).fold(end, i32::min)
    };
    version.iter().map(|(peer, end)| (*peer, end_of(*peer, *end))).filter(|(_, end)| *end > 0).collect()
}
