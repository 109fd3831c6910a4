//! `comment.list`: a tier's threads as one list of comments, in pages that fit a model's context.

use serde::Serialize;
use serde_json::json;
use tiergate_sync_core::{
    Part,
    comments::{Comment, Thread},
};
use tokio::task::block_in_place;

use super::{Done, ToolRun};
use crate::{error::ApiError, toolbox::arguments};

/// How many threads one call locates in the content.
const MAX_THREADS: usize = 50;
const MAX_QUOTE_CHARS: usize = 200;
/// About what a comment's IDs, its author and JSON take.
const OVERHEAD_CHARS: usize = 150;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct ListedComment<'a> {
    id: &'a str,
    author: &'a str,
    body: String,
    /// Whether the body is longer than a page, and has been cut.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    partial: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    reply_to: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    quote: Option<String>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    resolved: bool,
}

impl<'a> ListedComment<'a> {
    fn of(thread: &Thread, comment: &'a Comment, max_chars: usize) -> Self {
        let own_thread = Some(thread).filter(|_| comment.reply_to.is_none());
        let quote = own_thread.and_then(Thread::quote).map(|quote| quote.chars().take(MAX_QUOTE_CHARS).collect());
        let body: String = comment.body.chars().take(max_chars).collect();
        Self {
            id: &comment.id,
            author: &comment.author,
            partial: body.len() < comment.body.len(),
            body,
            reply_to: comment.reply_to.as_deref(),
            quote,
            resolved: own_thread.is_some_and(Thread::is_resolved),
        }
    }

    fn size(&self) -> usize {
        OVERHEAD_CHARS + self.body.chars().count() + self.quote.as_ref().map_or(0, |quote| quote.chars().count())
    }
}

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
struct CommentPage<'a> {
    comments: Vec<ListedComment<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    next_cursor: Option<String>,
}

/// Where a page begins. As text, it is the two IDs with `~` between them.
#[derive(Clone, Copy, Default)]
struct CommentCursor<'a> {
    /// The last thread that has been shown whole.
    after_thread: Option<&'a str>,
    /// If this comment has been deleted since, its thread is shown from its start.
    next_comment: &'a str,
}

impl<'a> CommentCursor<'a> {
    fn parse(text: &'a str) -> Result<Self, ApiError> {
        let (thread, next_comment) =
            text.split_once('~').ok_or_else(|| ApiError::invalid("`cursor` is not a `nextCursor` of this tool"))?;
        Ok(Self { after_thread: Some(thread).filter(|id| !id.is_empty()), next_comment })
    }
}

fn page<'a>(threads: &'a [Thread], start: CommentCursor<'a>, max_chars: usize) -> CommentPage<'a> {
    let mut page = CommentPage::default();
    let mut after_thread = start.after_thread;
    let mut used = 0;
    for (index, thread) in threads.iter().enumerate() {
        let shown = thread.comments().position(|comment| comment.id == start.next_comment).unwrap_or(0);
        for comment in thread.comments().skip(shown) {
            let listed = ListedComment::of(thread, comment, max_chars);
            used += listed.size();
            if index == MAX_THREADS || (used > max_chars && !page.comments.is_empty()) {
                page.next_cursor = Some(format!("{}~{}", after_thread.unwrap_or_default(), comment.id));
                return page;
            }
            page.comments.push(listed);
        }
        after_thread = Some(&thread.comment.id);
    }
    page
}

impl ToolRun<'_, '_> {
    pub(super) async fn list_comments(&mut self, given: arguments::ListComments) -> Done {
        let max_chars = arguments::page_chars(given.max_chars)?;
        let start = given.cursor.as_deref().map(CommentCursor::parse).transpose()?.unwrap_or_default();
        let mut open = self.call.open(&self.tier, &Part::Comments).await?;
        let found = block_in_place(|| open.tier().thread_page(start.after_thread, MAX_THREADS + 1))?;
        // Typing goes on while the history is searched. The answer shows only what is stored by then.
        drop(open);
        let threads = block_in_place(|| found.locate())?;
        self.call.store.log().try_flush().await?;
        Ok((json!(page(&threads, start, max_chars)), Vec::new()))
    }
}
