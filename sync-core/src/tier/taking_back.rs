//! Works out how to take some ops back out of a tier's comments, or out of a fork in which they still wait.

use loro::LoroDoc;

use super::{Part, Tier};
use crate::{
    comments::CommentUndo,
    content::compare::compare,
    error::RoomError,
    history::{self, OpSet, Rewriting, Skipped},
    import::depth,
    shapes,
};

/// How to withdraw some of a fork's ops.
pub enum Withdrawal {
    /// None of them waits there.
    Nothing,
    /// The fork suggests nothing else, and can be rejected.
    Whole,
    /// The fork suggests more. [`Tier::adopt`] takes this update, which undoes them there.
    Part { draft: Vec<u8>, skipped: Skipped },
}

impl Tier {
    pub fn comment_undo(&mut self, ops: &OpSet) -> Result<CommentUndo, RoomError> {
        let room = self.room(&Part::Comments)?;
        let held = ops.within(&room.version);
        room.with_copy(|doc| Ok(CommentUndo::of(doc, &held)))
    }

    /// `author` is who withdraws the `ops` from the fork of `owner`.
    pub fn withdrawal(
        &mut self,
        owner: &str,
        ops: &OpSet,
        author: &str,
        how: &Rewriting,
    ) -> Result<Withdrawal, RoomError> {
        let part = Part::Fork(owner.to_owned());
        let accepted = self.version();
        let fork = self.room(&part)?;
        let withdrawn = ops.within(&fork.version).beyond(&accepted);
        let mut waiting = OpSet::default();
        waiting.extend(fork.beyond(&accepted));
        if withdrawn.is_empty() {
            return Ok(Withdrawal::Nothing);
        } else if withdrawn.count() == waiting.count() {
            return Ok(Withdrawal::Whole);
        }
        let content = self.read(|doc| Ok(doc.clone()))?;
        let revert = |doc: &LoroDoc| {
            depth::check_containers(doc)?;
            let skipped = history::revert(doc, &withdrawn.spans(), how)?;
            Ok((skipped, suggests_nothing(doc, &content)?))
        };
        let (draft, (skipped, is_empty)) = self.draft(&part, author, &how.note.to_string(), revert)?;
        Ok(if is_empty { Withdrawal::Whole } else { Withdrawal::Part { draft, skipped } })
    }
}

/// A value has no marks, and a shape has no data of the application's own.
fn suggests_nothing(fork: &LoroDoc, content: &LoroDoc) -> Result<bool, RoomError> {
    let values = |doc: &LoroDoc| {
        let roots = shapes::blocks::roots(doc).into_iter();
        let values = roots.map(|(name, root)| (name, shapes::blocks::container_value(&root)));
        values.collect::<std::collections::BTreeMap<_, _>>()
    };
    Ok(values(fork) == values(content)
        && compare(&shapes::read(content, None, None)?, &shapes::read(fork, None, None)?).is_empty())
}
