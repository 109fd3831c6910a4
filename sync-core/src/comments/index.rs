//! Which comments a batch touches, and how. It goes by the ops, not by the state that they leave, so
//! that an op which loses to a concurrent one is judged all the same.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use loro::{
    ContainerID, ContainerType, ID, IdSpan, JsonChange, JsonMapOp, JsonOp, JsonOpContent, JsonTreeOp, LoroDoc,
    LoroValue, TreeID,
};

use super::{MAX_REPLY_DEPTH, TREE, answered_by, text_field, thread_of};
use crate::error::RoomError;

/// Each is a decision, and an audit row.
const MAX_TOUCHES: usize = 500;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum CommentOperation {
    /// Putting a name to something: a new comment's author, or who resolved one.
    Create,
    Edit,
    Delete,
    Resolve,
}

/// One comment that a batch changes, and how.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct TouchedComment {
    pub id: String,
    pub deed: CommentOperation,
    /// For [`CommentOperation::Create`], the name that the batch gives.
    pub author: String,
}

impl TouchedComment {
    /// To be added to a refusal.
    pub fn hint(&self) -> &'static str {
        if self.deed == CommentOperation::Delete {
            "; a comment goes only with its replies, and each of those is its author's"
        } else {
            ""
        }
    }
}

struct KnownComment {
    author: String,
    thread: Option<TreeID>,
    /// The comment that its `replyTo` names.
    answers: Option<TreeID>,
    is_deleted: bool,
}

/// Every comment that there has been.
pub(crate) struct CommentIndex(HashMap<TreeID, KnownComment>);

impl CommentIndex {
    pub fn of(doc: &LoroDoc) -> Self {
        let tree = doc.get_tree(TREE);
        let known = |node: TreeID| KnownComment {
            author: tree.get_meta(node).ok().and_then(|fields| text_field(&fields, "author")).unwrap_or_default(),
            thread: thread_of(&tree, node),
            answers: answered_by(&tree, node),
            is_deleted: tree.is_node_deleted(&node) != Ok(false),
        };
        Self(tree.nodes().into_iter().map(|node| (node, known(node))).collect())
    }

    /// After an error, or if the touches are refused, the register has to be made again.
    pub fn note(&mut self, history: &LoroDoc, changes: &[JsonChange]) -> Result<Vec<TouchedComment>, RoomError> {
        let ops = || changes.iter().flat_map(|change| &change.ops);
        let is_the_tree = |op: &JsonOp| op.container == ContainerID::new_root(TREE, ContainerType::Tree);
        let mut created = BTreeMap::new();
        for op in ops().filter(|op| is_the_tree(op)) {
            if let JsonOpContent::Tree(JsonTreeOp::Create { target, parent, .. }) = op.content {
                created.insert(target, BTreeSet::new());
                let known = KnownComment { author: String::new(), thread: parent, answers: None, is_deleted: false };
                self.0.insert(target, known);
            }
        }
        let mut deeds = BTreeSet::new();
        let mut signed = BTreeSet::new();
        for op in ops() {
            match &op.content {
                JsonOpContent::Tree(JsonTreeOp::Create { parent, .. }) if is_the_tree(op) => {
                    if parent.is_some_and(|parent| self.0.get(&parent).is_none_or(|known| known.thread.is_some())) {
                        return Err(RoomError::invalid(
                            "a reply belongs directly under a thread; to answer another reply, name that in `replyTo`",
                        ));
                    }
                }
                JsonOpContent::Tree(JsonTreeOp::Delete { target }) if is_the_tree(op) => {
                    let replies = self.0.iter().filter(|(_, known)| known.thread == Some(*target) && !known.is_deleted);
                    deeds.extend(
                        replies.map(|(reply, _)| *reply).chain([*target]).map(|node| (node, CommentOperation::Delete)),
                    );
                }
                JsonOpContent::Tree(_) if is_the_tree(op) => {
                    return Err(RoomError::invalid("a comment cannot be moved"));
                }
                JsonOpContent::Map(set) => {
                    let node = self.node_of(&op.container)?;
                    let (key, value) = match set {
                        JsonMapOp::Insert { key, value } => (key.as_str(), value),
                        JsonMapOp::Delete { key } => (key.as_str(), &LoroValue::Null),
                    };
                    let deed = deed_of(key, value)?;
                    if let ("author" | "resolvedBy", LoroValue::String(name)) = (key, value) {
                        signed.insert((node, name.to_string()));
                        created.get_mut(&node).filter(|_| key == "author").map(|names| names.insert(name.to_string()));
                    }
                    if key == "author" && !created.contains_key(&node) {
                        return Err(RoomError::invalid("a comment's author is set with the comment, and for good"));
                    }
                    if let ("replyTo", LoroValue::String(id)) = (key, value) {
                        self.note_answer(node, id, created.contains_key(&node))?;
                    }
                    deeds.insert((node, deed));
                }
                JsonOpContent::Text(_) => {
                    deeds.insert((self.node_of(&holder_of(history, &op.container)?)?, CommentOperation::Edit));
                }
                _ => return Err(RoomError::OutsideComments),
            }
            if deeds.len() + created.len() > 4 * MAX_TOUCHES {
                return Err(too_many());
            }
        }
        for (node, names) in &created {
            let author =
                names.first().ok_or_else(|| RoomError::invalid("a comment needs its `author` in the same commit"))?;
            self.0.entry(*node).and_modify(|known| known.author.clone_from(author));
            self.check_depth(*node)?;
        }
        let mut touches: Vec<_> = signed
            .into_iter()
            .map(|(node, author)| TouchedComment { id: node.to_string(), deed: CommentOperation::Create, author })
            .collect();
        for (node, deed) in deeds {
            let known = self.0.get_mut(&node).ok_or(RoomError::OutsideComments)?;
            known.is_deleted |= deed == CommentOperation::Delete;
            if !created.contains_key(&node) {
                touches.push(TouchedComment { id: node.to_string(), deed, author: known.author.clone() });
            }
        }
        if touches.len() > MAX_TOUCHES { Err(too_many()) } else { Ok(touches) }
    }

    fn note_answer(&mut self, reply: TreeID, id: &str, is_new: bool) -> Result<(), RoomError> {
        let answered = TreeID::try_from(id).ok();
        let its_thread = answered.and_then(|answered| Some(self.0.get(&answered)?.thread.unwrap_or(answered)));
        let known = self.0.get_mut(&reply).ok_or(RoomError::OutsideComments)?;
        if !is_new || known.answers.is_some() {
            return Err(RoomError::invalid("a reply's `replyTo` is set with the reply, and for good"));
        } else if its_thread.is_none() || its_thread != known.thread {
            return Err(RoomError::invalid("`replyTo` must be the ID of a comment in the reply's own thread"));
        }
        known.answers = answered;
        Ok(())
    }

    /// Replies that answer each other in a circle are too deep as well.
    fn check_depth(&self, reply: TreeID) -> Result<(), RoomError> {
        let chain = std::iter::successors(self.0.get(&reply), |known| self.0.get(&known.answers?));
        if chain.take_while(|known| known.thread.is_some()).nth(MAX_REPLY_DEPTH).is_some() {
            return Err(RoomError::invalid(format!(
                "replies nest at most {MAX_REPLY_DEPTH} deep; answer a comment further up"
            )));
        }
        Ok(())
    }

    /// The comment whose fields `map` holds.
    fn node_of(&self, map: &ContainerID) -> Result<TreeID, RoomError> {
        match *map {
            ContainerID::Normal { peer, counter, container_type: ContainerType::Map } => Some(TreeID { peer, counter }),
            _ => None,
        }
        .filter(|node| self.0.contains_key(node))
        .ok_or(RoomError::OutsideComments)
    }
}

fn too_many() -> RoomError {
    RoomError::invalid(format!("a batch touches at most {MAX_TOUCHES} comments"))
}

fn deed_of(key: &str, value: &LoroValue) -> Result<CommentOperation, RoomError> {
    match (key, value) {
        ("author" | "body" | "replyTo", LoroValue::String(_))
        | ("from" | "to" | "version", LoroValue::Binary(_) | LoroValue::Null)
        | ("createdAt", LoroValue::I64(_) | LoroValue::Double(_)) => Ok(CommentOperation::Edit),
        ("body", LoroValue::Container(text)) if text.container_type() == ContainerType::Text => {
            Ok(CommentOperation::Edit)
        }
        ("resolved", LoroValue::Bool(_)) | ("resolvedBy", LoroValue::String(_) | LoroValue::Null) => {
            Ok(CommentOperation::Resolve)
        }
        _ => Err(RoomError::invalid(format!("a comment has no field {key:?} of that type"))),
    }
}

/// A container has the ID of the op that made it, which tells its parent even after it was replaced.
pub(super) fn holder_of(doc: &LoroDoc, text: &ContainerID) -> Result<ContainerID, RoomError> {
    let ContainerID::Normal { peer, counter, .. } = *text else { return Err(RoomError::OutsideComments) };
    let is_known = doc.get_change(ID::new(peer, counter)).is_some();
    let changes = if is_known {
        doc.export_json_in_id_span(IdSpan::new(peer, counter, counter.saturating_add(1)))
    } else {
        Vec::new()
    };
    let made_it = |op: &JsonOp| matches!(&op.content, JsonOpContent::Map(JsonMapOp::Insert { value: LoroValue::Container(made), .. }) if made == text);
    changes
        .into_iter()
        .flat_map(|change| change.ops)
        .find(made_it)
        .map(|op| op.container)
        .ok_or(RoomError::OutsideComments)
}
