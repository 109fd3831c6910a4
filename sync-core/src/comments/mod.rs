//! A tier's comments: the root tree `comments`, whose top nodes are threads and their children replies.

mod index;

use loro::{LoroDoc, LoroMap, LoroText, LoroTree, LoroValue, TreeID, TreeParentId, ValueOrContainer, cursor::Cursor};
use schemars::JsonSchema;
use serde::Serialize;

pub(crate) use self::index::CommentIndex;
pub use self::index::{CommentOperation, TouchedComment};
use crate::{
    error::RoomError,
    shapes::{Range, TextLocator, encode},
};

pub(crate) const TREE: &str = "comments";

#[derive(Debug, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Comment {
    pub id: String,
    author: String,
    body: String,
    /// Milliseconds since 1970, by its author's clock.
    created_at: Option<i64>,
}

#[derive(Debug, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Thread {
    #[serde(flatten)]
    pub comment: Comment,
    /// Where its text is now. Null if it is about the whole tier, or has lost its anchor.
    range: Option<CommentRange>,
    anchor_lost: bool,
    resolved: bool,
    resolved_by: Option<String>,
    replies: Vec<Comment>,
    #[serde(skip)]
    cursors: Option<(Vec<u8>, Vec<u8>)>,
}

#[derive(Debug, Serialize, JsonSchema)]
#[schemars(rename = "Located")]
struct CommentRange {
    container: String,
    /// In Unicode code points.
    start: usize,
    end: usize,
    quote: String,
    from: String,
    to: String,
}

impl Thread {
    /// Its author, the authors of its replies, and whoever resolved it.
    pub fn people(&self) -> impl Iterator<Item = &str> {
        let comments = std::iter::once(&self.comment).chain(&self.replies);
        comments.map(|comment| comment.author.as_str()).chain(self.resolved_by.as_deref())
    }

    pub(crate) fn locate(&mut self, content: &LoroDoc) {
        let Some((from, to)) = &self.cursors else { return };
        let cursors = Cursor::decode(from).ok().zip(Cursor::decode(to).ok());
        self.range = cursors.and_then(|(from, to)| Range::between(content, &from, &to)).map(|range| CommentRange {
            container: loro::ContainerTrait::id(&range.text).to_string(),
            start: range.start,
            end: range.end,
            quote: range.quote(),
            from: encode(from),
            to: encode(to),
        });
        self.anchor_lost = self.range.is_none();
    }
}

fn field(fields: &LoroMap, name: &str) -> LoroValue {
    fields.get(name).map_or(LoroValue::Null, |item| item.get_deep_value())
}

fn text_field(fields: &LoroMap, name: &str) -> Option<String> {
    field(fields, name).as_string().map(|text| text.to_string())
}

fn comment(tree: &LoroTree, node: TreeID) -> Option<Comment> {
    let fields = tree.get_meta(node).ok()?;
    let created_at = match field(&fields, "createdAt") {
        LoroValue::I64(millis) => Some(millis),
        LoroValue::Double(millis) => Some(millis as i64),
        _ => None,
    };
    let [author, body] = ["author", "body"].map(|name| text_field(&fields, name).unwrap_or_default());
    Some(Comment { id: node.to_string(), author, body, created_at })
}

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
            range: None,
            anchor_lost: false,
            resolved,
            // A name that someone else left there is not that of who resolved it.
            resolved_by: text_field(&fields, "resolvedBy")
                .filter(|_| resolved && fields.get_last_editor("resolvedBy") == fields.get_last_editor("resolved")),
            replies: tree.children(node).into_iter().flatten().filter_map(|reply| comment(&tree, reply)).collect(),
            cursors: bytes("from").zip(bytes("to")),
        })
    };
    Ok(nodes.into_iter().take(limit).filter_map(thread).collect())
}

/// The encoded cursors of `place` in `content`.
pub fn cursors(content: &LoroDoc, place: &TextLocator) -> Result<(Vec<u8>, Vec<u8>), RoomError> {
    place.find(content)?.cursors().map(|(from, to)| (from.encode(), to.encode()))
}

fn living(doc: &LoroDoc, id: &str) -> Result<(LoroTree, TreeID, LoroMap), RoomError> {
    let tree = doc.get_tree(TREE);
    let node = TreeID::try_from(id).ok().filter(|node| tree.is_node_deleted(node) == Ok(false));
    let found = node.and_then(|node| Some((node, tree.get_meta(node).ok()?)));
    found.map(|(node, fields)| (tree, node, fields)).ok_or(RoomError::NotFound("there is no such comment"))
}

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
    let parent = new.reply_to.map(|id| living(doc, id)).transpose()?;
    let write = || {
        let node = tree.create(parent.map_or(TreeParentId::Root, |(_, node, _)| node.into()))?;
        let fields = tree.get_meta(node)?;
        fields.insert("author", new.author)?;
        fields.insert("createdAt", new.created_at)?;
        fields.insert_container("body", LoroText::new())?.insert(0, new.body)?;
        if let Some((from, to)) = new.cursors {
            fields.insert("from", LoroValue::Binary(from.into()))?;
            fields.insert("to", LoroValue::Binary(to.into()))?;
        }
        Ok(node.to_string())
    };
    write().map_err(|error: loro::LoroError| RoomError::misfit(error))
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

pub fn delete(doc: &LoroDoc, id: &str) -> Result<(), RoomError> {
    let (tree, node, _) = living(doc, id)?;
    tree.delete(node).map_err(RoomError::misfit)
}

#[allow(deprecated)]
pub use crate::compat::Deed;
#[allow(deprecated)]
pub use crate::compat::Touch;
