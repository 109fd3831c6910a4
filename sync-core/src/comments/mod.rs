//! A tier's comments: the root tree `comments`, whose top nodes are threads and their children replies.

mod difference;
mod index;
mod moved_text;
mod passage;
mod taking_back;
mod thread;
mod tracking;

use loro::{LoroDoc, LoroMap, LoroText, LoroTree, LoroValue, TreeID, TreeParentId, ValueOrContainer};

use self::passage::Texts;
pub(crate) use self::{
    difference::{CommentDifference, differences, each_comment},
    index::CommentIndex,
    thread::{locate, threads},
    tracking::AnchorCache,
};
pub use self::{
    index::{CommentOperation, TouchedComment},
    taking_back::{CommentStep, CommentUndo},
    thread::{Comment, Thread},
};
use crate::{error::RoomError, shapes::TextLocator};

pub(crate) const TREE: &str = "comments";
/// A reply to a thread is 1 deep.
const MAX_REPLY_DEPTH: usize = 20;

fn field(fields: &LoroMap, name: &str) -> LoroValue {
    fields.get(name).map_or(LoroValue::Null, |item| item.get_deep_value())
}

fn text_field(fields: &LoroMap, name: &str) -> Option<String> {
    field(fields, name).as_string().map(|text| text.to_string())
}

/// The reply that a reply answers. The tree has both directly under their thread.
fn answered_by(tree: &LoroTree, reply: TreeID) -> Option<TreeID> {
    TreeID::try_from(text_field(&tree.get_meta(reply).ok()?, "replyTo")?.as_str()).ok()
}

fn thread_of(tree: &LoroTree, reply: TreeID) -> Option<TreeID> {
    if let TreeParentId::Node(thread) = tree.parent(reply)? { Some(thread) } else { None }
}

/// The encoded cursors of `place` in `content`.
pub fn cursors(content: &LoroDoc, place: &TextLocator) -> Result<(Vec<u8>, Vec<u8>), RoomError> {
    let ends = Texts::of(content.clone()).find(place)?.ends().ok_or_else(TextLocator::gone)?;
    Ok((ends.from.encode(), ends.to.encode()))
}

fn living(doc: &LoroDoc, id: &str) -> Result<(LoroTree, TreeID, LoroMap), RoomError> {
    let tree = doc.get_tree(TREE);
    let node = TreeID::try_from(id).ok().filter(|node| tree.is_node_deleted(node) == Ok(false));
    let found = node.and_then(|node| Some((node, tree.get_meta(node).ok()?)));
    found.map(|(node, fields)| (tree, node, fields)).ok_or(RoomError::NotFound("there is no such comment"))
}

/// A thread or a reply that the server writes.
pub struct NewComment<'a> {
    pub author: &'a str,
    pub body: &'a str,
    pub created_at: i64,
    pub reply_to: Option<&'a str>,
    pub cursors: Option<(Vec<u8>, Vec<u8>)>,
}

/// Returns the new comment's ID.
pub fn add(doc: &LoroDoc, new: NewComment<'_>) -> Result<String, RoomError> {
    let tree = doc.get_tree(TREE);
    let parent = new.reply_to.map(|id| living(doc, id)).transpose()?.map(|(_, node, _)| node);
    let thread = parent.map(|parent| thread_of(&tree, parent).unwrap_or(parent));
    let write = || {
        let node = tree.create(thread.map_or(TreeParentId::Root, TreeParentId::Node))?;
        let fields = tree.get_meta(node)?;
        fields.insert("author", new.author)?;
        fields.insert("createdAt", new.created_at)?;
        fields.insert_container("body", LoroText::new())?.insert(0, new.body)?;
        if let Some(reply) = parent.filter(|_| parent != thread) {
            fields.insert("replyTo", reply.to_string())?;
        }
        if let Some((from, to)) = new.cursors {
            fields.insert("from", LoroValue::Binary(from.into()))?;
            fields.insert("to", LoroValue::Binary(to.into()))?;
        }
        Ok(node.to_string())
    };
    write().map_err(|error: loro::LoroError| RoomError::misfit(error))
}

/// Says which version of the content a thread quotes. `frontiers` are encoded.
pub fn set_version(doc: &LoroDoc, id: &str, frontiers: Vec<u8>) -> Result<(), RoomError> {
    let (_, _, fields) = living(doc, id)?;
    fields.insert("version", LoroValue::Binary(frontiers.into())).map_err(RoomError::misfit)
}

pub fn set_body(doc: &LoroDoc, id: &str, body: &str) -> Result<(), RoomError> {
    let (_, _, fields) = living(doc, id)?;
    match fields.get("body") {
        Some(ValueOrContainer::Container(loro::Container::Text(text))) => {
            text.splice(0, text.len_unicode(), body).map(drop)
        }
        _ => fields.insert("body", body),
    }
    .map_err(RoomError::misfit)
}

pub fn set_resolved(doc: &LoroDoc, id: &str, resolved: bool, by: &str) -> Result<(), RoomError> {
    let (_, _, fields) = living(doc, id)?;
    if (field(&fields, "resolved") == LoroValue::Bool(true)) == resolved {
        return Ok(());
    }
    fields.insert("resolved", resolved).and_then(|()| fields.insert("resolvedBy", by)).map_err(RoomError::misfit)
}

/// Deletes a comment with all replies below it.
pub fn delete(doc: &LoroDoc, id: &str) -> Result<(), RoomError> {
    let (tree, node, _) = living(doc, id)?;
    let is_below = |reply: &TreeID| {
        let above = std::iter::successors(answered_by(&tree, *reply), |above| answered_by(&tree, *above));
        above.take(MAX_REPLY_DEPTH).any(|above| above == node)
    };
    let siblings = thread_of(&tree, node).and_then(|thread| tree.children(thread)).unwrap_or_default();
    let doomed: Vec<_> = siblings.into_iter().filter(is_below).chain([node]).collect();
    doomed.into_iter().try_for_each(|node| tree.delete(node)).map_err(RoomError::misfit)
}

#[allow(deprecated)]
pub use crate::compat::Deed;
#[allow(deprecated)]
pub use crate::compat::Touch;
