//! The tools that the settings declare.

use base64::{Engine as _, engine::general_purpose::STANDARD};
use serde_json::json;
use tiergate_policies::{Reason, capability::Requirement};
use tiergate_rooms::peer_author;
use tiergate_sync_core::{OpKinds, Part, Sender};
use tokio::task::block_in_place;

use super::{Done, ToolRun};
use crate::{error::ApiError, json::Object};

impl ToolRun<'_, '_> {
    /// The caller's own program does the work. What it sends as `update` is held to the tool's op kinds.
    pub(super) async fn custom(&mut self, mut given: Object) -> Done {
        let update = given.remove("update").map(|update| {
            update
                .as_str()
                .and_then(|text| STANDARD.decode(text).ok())
                .ok_or_else(|| ApiError::invalid("`update` must be base64"))
        });
        self.call.rules.tools.check(self.name, &given)?;
        let Some(update) = update.transpose()? else {
            return Ok((json!({}), Vec::new()));
        };
        let mut open = self.call.open(&self.tier, &Part::Content).await?;
        let author = peer_author(self.call.credential());
        let edit = block_in_place(|| open.tier().apply(&Part::Content, &author, &[update], Sender::Unknown))?;
        let writing = self.writing(Part::Content);
        let kinds = edit.as_ref().map(|edit| edit.kinds).unwrap_or_default();
        self.call.stage(&mut *open, writing, edit)?;
        self.require_own_op_kinds(kinds)?;
        Ok((json!({}), vec![open]))
    }

    fn require_own_op_kinds(&mut self, kinds: OpKinds) -> Result<(), ApiError> {
        let name = self.name;
        let Some(tool) = self.call.rules.tools.facts.0.get(&name) else { return Ok(()) };
        let Some(kind) = kinds.names().find(|kind| !tool.may_produce(kind)) else { return Ok(()) };
        let produced = kinds.names().map(str::to_owned).collect();
        let error = ApiError::forbidden(Reason::BeyondTools, format!("{name} may not produce {kind}"));
        self.call.require_that(Requirement::WithinTool { allowed: tool.op_kinds.clone(), produced }, error)
    }
}
