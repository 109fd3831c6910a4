//! Merging policies and invariants. They are matched by `@id`, so a policy is followed into whichever file the user
//! has moved it to, and two policies that merely stand side by side never conflict.

use super::{
    Files, Sides, lines,
    policy_files::{Block, PolicyFile, PolicyFiles},
};
use crate::bundle::{Bundle, Problems};

/// Changes `files`, which start as the user's. Returns the changes that were left out.
pub(super) fn merge(bundles: Sides<&Bundle>, files: &mut Files) -> Result<Vec<String>, Problems> {
    let base = PolicyFiles::parse(bundles.base)?;
    let new = PolicyFiles::parse(bundles.new)?;
    let mut merger = Merger { base: &base, new: &new, user: PolicyFiles::parse(bundles.user)?, left_out: Vec::new() };
    for (path, block) in new.blocks() {
        merger.bring_in(path, block);
    }
    for (_, block) in base.blocks().filter(|(_, block)| new.get(&block.id).is_none()) {
        merger.retire(block);
    }

    for (path, file) in merger.user.0 {
        let text = file.text();
        if files.get(&path).is_some_and(|before| lines::with_line_end(before) == text) {
            continue;
        }
        if text.trim().is_empty() {
            files.remove(&path);
        } else {
            files.insert(path, text);
        }
    }
    Ok(merger.left_out)
}

struct Merger<'a> {
    base: &'a PolicyFiles,
    new: &'a PolicyFiles,
    user: PolicyFiles,
    left_out: Vec<String>,
}

impl Merger<'_> {
    /// Takes over one policy of the new default, which has it in the file `path`.
    fn bring_in(&mut self, path: &str, new: &Block) {
        let id = &new.id;
        let has_no_place = self.is_deleted(path) && self.neighbour(path, id).is_none();
        match (self.base.get(id), self.user.get_mut(id)) {
            (Some(base), Some(user)) => {
                user.comment = merge_comment(Sides { base: &base.comment, user: &user.comment, new: &new.comment });
                user.code = merge_code(Sides { base, user, new });
                self.follow_move(path, id);
            }
            (Some(base), None) if base.decides_like(new) => {}
            (Some(_), None) => self.left_out.push(format!("the default has changed {id}, which you deleted")),
            (None, Some(user)) if user.parses_like(new) => {}
            (None, Some(user)) => user.code = merge_lines(Sides { base: "", user: &user.code, new: &new.code }),
            (None, None) if has_no_place => {
                self.left_out.push(format!("the default has added {id} to {path}, which you deleted"));
            }
            (None, None) => self.insert(path, new.clone()),
        }
    }

    /// Takes out a policy that the new default no longer has. The user's edits to it make a conflict.
    fn retire(&mut self, base: &Block) {
        let Some(user) = self.user.get_mut(&base.id) else { return };
        user.comment = merge_comment(Sides { base: &base.comment, user: &user.comment, new: "" });
        user.code = match is_unedited(user, base) {
            true => String::new(),
            false => merge_lines(Sides { base: &base.code, user: &user.code, new: "" }),
        };
        if user.comment.trim().is_empty() && user.code.is_empty() {
            self.user.remove(&base.id);
        }
    }

    /// Moves a policy to the file that the new default has it in, unless the user has moved it too.
    fn follow_move(&mut self, path: &str, id: &str) {
        let was_in = self.base.path_of(id);
        if was_in != Some(path)
            && was_in == self.user.path_of(id)
            && !self.is_deleted(path)
            && let Some(block) = self.user.remove(id)
        {
            self.insert(path, block);
        }
    }

    fn is_deleted(&self, path: &str) -> bool {
        self.base.0.contains_key(path) && !self.user.0.contains_key(path)
    }

    /// Puts a policy where the new default has it. If the user has renamed that file, it joins its neighbours.
    fn insert(&mut self, path: &str, block: Block) {
        let renamed = self.neighbour(path, &block.id).filter(|_| self.is_deleted(path));
        let file = self.user.0.entry(renamed.unwrap_or_else(|| path.to_owned())).or_default();
        let earlier = ids(self.new.0.get(path)).take_while(|id| *id != block.id);
        let position = earlier.filter_map(|id| file.position(id)).last().map_or(0, |previous| previous + 1);
        file.insert(position, block);
    }

    /// The user's file that holds another policy of the new default's file `path`.
    fn neighbour(&self, path: &str, id: &str) -> Option<String> {
        let mut others = ids(self.new.0.get(path)).filter(|other| *other != id);
        others.find_map(|other| self.user.path_of(other)).map(str::to_owned)
    }
}

fn ids(file: Option<&PolicyFile>) -> impl Iterator<Item = &str> {
    file.into_iter().flat_map(|file| &file.blocks).map(|block| block.id.as_str())
}

/// A comment never conflicts: one that the user has rewritten stays, and so does whatever they wrote around it.
fn merge_comment(Sides { base, user, new }: Sides<&str>) -> String {
    let is_merged = user.contains(new) && new.contains(base);
    if is_merged { user.to_owned() } else { user.replacen(base, new, 1) }
}

fn merge_code(Sides { base, user, new }: Sides<&Block>) -> String {
    if base.code == new.code {
        user.code.clone()
    } else if is_unedited(user, base) {
        new.code.clone()
    } else if user.parses_like(new) || base.parses_like(new) {
        user.code.clone()
    } else {
        merge_lines(Sides { base: &base.code, user: &user.code, new: &new.code })
    }
}

/// A new layout is no edit, but a comment is.
fn is_unedited(user: &Block, base: &Block) -> bool {
    let comments = |block: &Block| -> Vec<String> {
        block.code.lines().filter_map(|line| line.split_once("//")).map(|(_, text)| text.trim().to_owned()).collect()
    };
    user.parses_like(base) && comments(user) == comments(base)
}

/// Conflict markers need lines of their own.
fn merge_lines(code: Sides<&str>) -> String {
    lines::merge(Sides { user: &lines::with_line_end(code.user), ..code })
}
