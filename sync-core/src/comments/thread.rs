//! Threads as a reader sees them.

use loro::{ContainerTrait, LoroDoc, LoroTree, LoroValue, TreeID};
use schemars::JsonSchema;
use serde::Serialize;

use super::{
    MAX_REPLY_DEPTH, TREE, answered_by, field, text_field,
    tracking::{Anchor, AnchorCache, Tracker},
};
use crate::{
    error::RoomError,
    shapes::{Range, encode},
};

/// What a thread and a reply have in common.
#[derive(Debug, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Comment {
    pub id: String,
    pub author: String,
    pub body: String,
    /// Milliseconds since 1970, by its author's clock.
    created_at: Option<i64>,
    /// For a reply, the ID of the thread or the reply that it answers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reply_to: Option<String>,
}

/// A comment on a tier or on some of its text, with all replies to it.
#[derive(Debug, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Thread {
    #[serde(flatten)]
    pub comment: Comment,
    /// Its text when the thread was started, with a line break between blocks. It stays when the anchor is lost.
    pub(super) quote: Option<String>,
    /// The first of `ranges`. Null if it is about the whole tier, or has lost its anchor.
    range: Option<CommentRange>,
    /// Where its text is now: one range for each LoroText, in reading order.
    ranges: Vec<CommentRange>,
    anchor_lost: bool,
    pub(super) resolved: bool,
    resolved_by: Option<String>,
    /// Replies to replies are among them.
    pub(super) replies: Vec<Comment>,
    #[serde(skip)]
    anchor: Option<Anchor>,
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[schemars(rename = "Located")]
struct CommentRange {
    container: String,
    /// In Unicode code points.
    start: usize,
    end: usize,
    /// What the range says now.
    quote: String,
    /// Loro cursors at its first and its last character, in base64url.
    from: String,
    to: String,
}

impl CommentRange {
    fn of(range: &Range) -> Result<Self, RoomError> {
        let (from, to) = range.cursors()?;
        Ok(Self {
            container: range.text.id().to_string(),
            start: range.start,
            end: range.end,
            quote: range.quote(),
            from: encode(&from.encode()),
            to: encode(&to.encode()),
        })
    }
}

impl Thread {
    /// Its first comment, and then the replies.
    pub fn comments(&self) -> impl Iterator<Item = &Comment> {
        std::iter::once(&self.comment).chain(&self.replies)
    }

    /// The text that it is about: as it is now, or else as it was.
    pub fn quote(&self) -> Option<String> {
        let now: Vec<_> = self.ranges.iter().map(|range| range.quote.as_str()).collect();
        if now.is_empty() { self.quote.clone() } else { Some(now.join("\n")) }
    }

    pub fn is_resolved(&self) -> bool {
        self.resolved
    }

    /// Its author, the authors of its replies, and whoever resolved it.
    pub fn people(&self) -> impl Iterator<Item = &str> {
        self.comments().map(|comment| comment.author.as_str()).chain(self.resolved_by.as_deref())
    }
}

/// Gives each thread its quote and its place in `content`, which must be a copy.
pub(crate) fn locate(threads: &mut [Thread], content: &LoroDoc, cache: &AnchorCache) -> Result<(), RoomError> {
    let mut tracker = Tracker::new(content, cache);
    for thread in threads {
        let Some(anchor) = &thread.anchor else { continue };
        let (quote, passage) = tracker.follow(anchor)?;
        thread.quote = quote;
        thread.ranges = passage.0.iter().map(CommentRange::of).collect::<Result<_, _>>()?;
        thread.range = thread.ranges.first().cloned();
        thread.anchor_lost = thread.ranges.is_empty();
    }
    Ok(())
}

fn comment(tree: &LoroTree, node: TreeID) -> Option<Comment> {
    let fields = tree.get_meta(node).ok()?;
    let created_at = match field(&fields, "createdAt") {
        LoroValue::I64(millis) => Some(millis),
        LoroValue::Double(millis) => Some(millis as i64),
        _ => None,
    };
    let [author, body] = ["author", "body"].map(|name| text_field(&fields, name).unwrap_or_default());
    Some(Comment { id: node.to_string(), author, body, created_at, reply_to: None })
}

/// An answer to a reply that has been deleted takes that reply's place.
fn replies(tree: &LoroTree, thread: TreeID) -> Vec<Comment> {
    let reply = |node: TreeID| {
        let above = std::iter::successors(answered_by(tree, node), |above| answered_by(tree, *above));
        let parent = above.take(MAX_REPLY_DEPTH).find(|above| tree.is_node_deleted(above) == Ok(false));
        Some(Comment { reply_to: Some(parent.unwrap_or(thread).to_string()), ..comment(tree, node)? })
    };
    tree.children(thread).into_iter().flatten().filter_map(reply).collect()
}

/// Up to `limit` threads, oldest first, from the one after `after`. They have yet to be [located](locate).
pub(crate) fn threads(doc: &LoroDoc, after: Option<&str>, limit: usize) -> Result<Vec<Thread>, RoomError> {
    let tree = doc.get_tree(TREE);
    // By when they were made, which a deleted thread keeps, so that it can still be a page's cursor.
    let age = |node: TreeID| {
        doc.get_change(node.id()).map(|change| (change.lamport + node.counter.abs_diff(change.id.counter), node.peer))
    };
    let after = after.map(|id| {
        TreeID::try_from(id)
            .ok()
            .and_then(age)
            .ok_or_else(|| RoomError::misfit("`cursor` is not a `nextCursor` of this list"))
    });
    let after = after.transpose()?;
    let mut nodes: Vec<_> =
        tree.roots().into_iter().map(|node| (age(node), node)).filter(|(age, _)| *age > after).collect();
    nodes.sort_by_key(|(age, _)| *age);
    let thread = |(_, node)| {
        let fields = tree.get_meta(node).ok()?;
        let bytes = |name| field(&fields, name).as_binary().map(|bytes| bytes.to_vec());
        let resolved = field(&fields, "resolved") == LoroValue::Bool(true);
        Some(Thread {
            comment: comment(&tree, node)?,
            quote: None,
            range: None,
            ranges: Vec::new(),
            anchor_lost: false,
            resolved,
            // A name that someone else left there is not that of who resolved it.
            resolved_by: text_field(&fields, "resolvedBy")
                .filter(|_| resolved && fields.get_last_editor("resolvedBy") == fields.get_last_editor("resolved")),
            replies: replies(&tree, node),
            anchor: bytes("from").zip(bytes("to")).map(|(from, to)| Anchor { from, to, version: bytes("version") }),
        })
    };
    Ok(nodes.into_iter().take(limit).filter_map(thread).collect())
}
