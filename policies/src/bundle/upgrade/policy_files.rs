//! A bundle's `.cedar` and `.invariants` files, cut into their policies so that each can be changed alone.

use std::collections::BTreeMap;

use serde_json::Value;

use super::lines::with_line_end;
use crate::bundle::{Bundle, FileKind, Parsed, PolicySource, Problems, policy_name};

/// One policy or invariant, with the comment above it.
#[derive(Clone)]
pub(super) struct Block {
    pub id: String,
    /// The blank lines before the comment.
    gap: String,
    pub comment: String,
    pub code: String,
    /// As it was parsed, without layout or comments.
    cedar: Value,
}

impl Block {
    /// Whether the two differ in layout and comments at most.
    pub fn parses_like(&self, other: &Self) -> bool {
        self.cedar == other.cedar
    }

    /// Whether the two differ in layout, comments and annotations at most.
    pub fn decides_like(&self, other: &Self) -> bool {
        let parts = ["effect", "principal", "action", "resource", "conditions"];
        parts.iter().all(|part| self.cedar.get(part) == other.cedar.get(part))
    }
}

/// One file's policies, in order.
#[derive(Default)]
pub(super) struct PolicyFile {
    pub blocks: Vec<Block>,
    /// What follows the last policy.
    tail: String,
}

impl PolicyFile {
    /// `policies` are those of `text`, in any order.
    fn cut(text: &str, mut policies: Vec<ParsedPolicy>) -> Self {
        let line_start = |line: usize| text.split_inclusive('\n').take(line - 1).map(str::len).sum::<usize>();
        let start_of = |source: &PolicySource| {
            let from = line_start(source.line);
            from + text.get(from..).and_then(|rest| rest.find(&source.text)).unwrap_or_default()
        };
        policies.sort_by_cached_key(|policy| start_of(&policy.source));

        let mut blocks = Vec::new();
        let mut done = 0;
        for ParsedPolicy { id, source, cedar } in policies {
            let start = start_of(&source);
            let end = with_rest_of_line(text, start + source.text.len());
            let above = text.get(done..start).unwrap_or_default();
            let (gap, comment) = above.split_at(above.len() - above.trim_start().len());
            let code = text.get(start..end).unwrap_or_default();
            blocks.push(Block { id, gap: gap.to_owned(), comment: comment.to_owned(), code: code.to_owned(), cedar });
            done = end;
        }
        Self { blocks, tail: text.get(done..).unwrap_or_default().to_owned() }
    }

    pub fn position(&self, id: &str) -> Option<usize> {
        self.blocks.iter().position(|block| block.id == id)
    }

    pub fn insert(&mut self, position: usize, mut block: Block) {
        block.gap = if position == 0 { String::new() } else { "\n".to_owned() };
        if let Some(next) = self.blocks.get_mut(position).filter(|next| next.gap.is_empty()) {
            next.gap.push('\n');
        }
        self.blocks.insert(position, block);
    }

    fn remove(&mut self, id: &str) -> Option<Block> {
        let position = self.position(id)?;
        let block = self.blocks.remove(position);
        if let Some(next) = self.blocks.get_mut(position) {
            next.gap.clone_from(&block.gap);
        }
        Some(block)
    }

    pub fn text(&self) -> String {
        let parts = self.blocks.iter().flat_map(|block| [&block.gap, &block.comment, &block.code]);
        parts.chain([&self.tail]).map(String::as_str).collect()
    }
}

/// Moves `end` past the end of its line, unless another policy starts there.
fn with_rest_of_line(text: &str, end: usize) -> usize {
    let rest = text.get(end..).and_then(|rest| rest.split_inclusive('\n').next()).unwrap_or_default();
    if rest.trim().is_empty() || rest.trim().starts_with("//") { end + rest.len() } else { end }
}

struct ParsedPolicy {
    id: String,
    source: PolicySource,
    cedar: Value,
}

/// The files of a bundle that hold policies or invariants, by their paths.
pub(super) struct PolicyFiles(pub BTreeMap<String, PolicyFile>);

impl PolicyFiles {
    pub fn parse(bundle: &Bundle) -> Result<Self, Problems> {
        let parsed = Parsed::new(bundle)?;
        let mut by_file = BTreeMap::<_, Vec<_>>::new();
        for policy in parsed.policies.policies().chain(parsed.invariants.policies()) {
            let place = parsed.place(policy.id());
            let cedar = policy.to_json().map_err(|error| place.cedar(&error))?;
            let source = place.source();
            let id = policy_name(policy.id());
            by_file.entry(source.file.clone()).or_default().push(ParsedPolicy { id, source, cedar });
        }

        let mut files = BTreeMap::new();
        for (path, text) in bundle.files().iter().filter(|(path, _)| holds_policies(path)) {
            let policies = by_file.remove(path).unwrap_or_default();
            files.insert(path.clone(), PolicyFile::cut(&with_line_end(text), policies));
        }
        Ok(Self(files))
    }

    /// Every policy, with the path of its file.
    pub fn blocks(&self) -> impl Iterator<Item = (&str, &Block)> {
        self.0.iter().flat_map(|(path, file)| file.blocks.iter().map(move |block| (path.as_str(), block)))
    }

    pub fn get(&self, id: &str) -> Option<&Block> {
        self.blocks().map(|(_, block)| block).find(|block| block.id == id)
    }

    pub fn get_mut(&mut self, id: &str) -> Option<&mut Block> {
        self.0.values_mut().flat_map(|file| &mut file.blocks).find(|block| block.id == id)
    }

    pub fn path_of(&self, id: &str) -> Option<&str> {
        self.blocks().find(|(_, block)| block.id == id).map(|(path, _)| path)
    }

    pub fn remove(&mut self, id: &str) -> Option<Block> {
        self.0.values_mut().find_map(|file| file.remove(id))
    }
}

pub(super) fn holds_policies(path: &str) -> bool {
    matches!(FileKind::of(path), Some(FileKind::Policies | FileKind::Invariants))
}
