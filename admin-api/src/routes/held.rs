//! The routes whose calls can wait for a confirmation.

use http::Method;
use tiergate_policies::{Action, Arguments, CallEffect};
use tiergate_store::Intent;

use super::{Api, Route, RouteDoc, resources};
use crate::documents::content::batch;

/// A socket's batch that needs a confirmation. It has no path, and the socket says what it is decided on.
pub static HELD_BATCH: Route = Route {
    api: Api::Rest,
    method: Method::POST,
    path: "",
    operation: Intent::BATCH,
    action: Action::Write,
    target: resources::TIER.find,
    resource: resources::TIER.description,
    arguments: |_| Ok(Arguments::default()),
    handler: |call| Box::pin(batch::import(call)),
    effects: &[CallEffect::ChangesContent],
    about: RouteDoc::new::<(), ()>("Import a socket's batch", 204),
};

impl Route {
    /// Whether it changes the content of one tier, or of its comments or suggestions, and does nothing else.
    pub fn can_be_held(&self) -> bool {
        let is_on_a_tier = self.path.starts_with("/documents/{id}/tiers/{tier}/");
        let only_edits =
            self.effects.contains(&CallEffect::ChangesContent) && !self.effects.contains(&CallEffect::DestroysContent);
        (is_on_a_tier && only_edits) || [Intent::TOOL_CALL, Intent::BATCH].contains(&self.operation)
    }
}
