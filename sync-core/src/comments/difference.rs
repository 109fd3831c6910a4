//! How the comments of a tier differ between two versions.

use std::collections::HashMap;

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Value, json};

use super::{Comment, Thread};

/// One thing that an edit does to a comment or a reply.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct CommentDifference {
    #[serde(rename = "type")]
    kind: CommentDifferenceKind,
    pub id: String,
    author: String,
    body: String,
    /// Of an edited comment.
    #[serde(skip_serializing_if = "Option::is_none")]
    previous_body: Option<String>,
    /// The text that its thread is about.
    #[serde(skip_serializing_if = "Option::is_none")]
    quote: Option<String>,
    /// For a reply, the ID of what it answers.
    #[serde(skip_serializing_if = "Option::is_none")]
    reply_to: Option<String>,
    /// For a reply, the body of its thread.
    #[serde(skip_serializing_if = "Option::is_none")]
    thread_body: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum CommentDifferenceKind {
    Created,
    Edited,
    Deleted,
    Resolved,
    Reopened,
}

impl CommentDifference {
    fn new(kind: CommentDifferenceKind, thread: &Thread, comment: &Comment) -> Self {
        Self {
            kind,
            id: comment.id.clone(),
            author: comment.author.clone(),
            body: comment.body.clone(),
            previous_body: None,
            quote: thread.quote.clone(),
            reply_to: comment.reply_to.clone(),
            thread_body: comment.reply_to.as_ref().map(|_| thread.comment.body.clone()),
        }
    }

    /// Without the ID of a new comment, which depends on what its author has written meanwhile.
    pub fn effect(&self) -> Value {
        let id = if self.kind == CommentDifferenceKind::Created { String::new() } else { self.id.clone() };
        json!(Self { id, ..self.clone() })
    }
}

/// Each thread's own comment and then its replies, each with the thread.
pub(crate) fn each_comment(threads: &[Thread]) -> impl Iterator<Item = (&Thread, &Comment)> {
    threads
        .iter()
        .flat_map(|thread| std::iter::once(&thread.comment).chain(&thread.replies).map(move |own| (thread, own)))
}

pub(crate) fn differences(before: &[Thread], after: &[Thread]) -> Vec<CommentDifference> {
    use CommentDifferenceKind::{Created, Deleted, Edited, Reopened, Resolved};
    let mut old: HashMap<_, _> =
        each_comment(before).map(|(thread, comment)| (&comment.id, (thread, comment))).collect();
    let mut found = Vec::new();
    for (thread, comment) in each_comment(after) {
        let difference = |kind| CommentDifference::new(kind, thread, comment);
        let Some((old_thread, old_comment)) = old.remove(&comment.id) else {
            found.push(difference(Created));
            continue;
        };
        if old_comment.body != comment.body {
            found.push(CommentDifference { previous_body: Some(old_comment.body.clone()), ..difference(Edited) });
        }
        if comment.reply_to.is_none() && old_thread.resolved != thread.resolved {
            found.push(difference(if thread.resolved { Resolved } else { Reopened }));
        }
    }
    let gone = each_comment(before).filter(|(_, comment)| old.contains_key(&comment.id));
    found.extend(gone.map(|(thread, comment)| CommentDifference::new(Deleted, thread, comment)));
    found
}
