//! The tools for comments.

use serde_json::json;
use tiergate_sync_core::Part;

use super::{Done, ToolRun};
use crate::{
    collaboration::comments::{self, CommentInput},
    error::ApiError,
    toolbox::arguments,
};

impl ToolRun<'_, '_> {
    pub(super) async fn comment(&mut self, given: arguments::Comment) -> Done {
        let remark =
            CommentInput { body: &given.body, range: self.seen(given.place()?)?, reply_to: given.reply_to.as_deref() };
        if remark.range.is_some() && remark.reply_to.is_some() {
            return Err(ApiError::invalid("a reply has no place of its own"));
        }
        let mut open = self.call.open(&self.tier, &Part::Comments).await?;
        Ok((json!(comments::add(self.call, &mut *open, Some(self.name), None, remark)?), vec![open]))
    }
}
