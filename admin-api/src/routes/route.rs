//! What a route is, and what follows from its action and its path.

use http::{Method, StatusCode};
use tiergate_policies::{Action, Arguments, Bundle, CallEffect, Channel, Target};
use tiergate_store::{Access, Intent};

use super::RouteDoc;
use crate::{
    agents::{intents, tools, undo},
    documents, effects,
    error::ApiError,
    handler::{Call, Handler, IncomingCall, Reply, Request},
    identity::{suspension, user_changes, workspace_changes},
};

type ReadArguments = fn(&IncomingCall<'_>) -> Result<Arguments, ApiError>;

/// Which family of routes a route belongs to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Api {
    /// Below `/api/v1`.
    Rest,
    /// At the root, with errors in the form that its specification gives.
    Authzen,
    /// At the root too, with SCIM's media type and errors.
    Scim,
}

/// One row of the route table: a path, the action that it needs, and its handler.
pub struct Route {
    pub api: Api,
    pub method: Method,
    pub path: &'static str,
    /// The method and the path, as the audit log has them.
    pub operation: &'static str,
    pub action: Action,
    pub target: fn(&Request, &Access) -> Result<Target, ApiError>,
    /// What `target` finds, in words.
    pub(crate) resource: &'static str,
    /// Says what the call does, for the policies to see.
    pub arguments: ReadArguments,
    /// Call it through [`Self::run`].
    pub handler: Handler,
    /// All that a call of it can do.
    pub effects: &'static [CallEffect],
    pub(crate) about: RouteDoc,
}

impl Route {
    pub const MAX_BODY_BYTES: usize = 256 << 10;
    /// A directory can send all of a group's members at once.
    const MAX_GROUP_BYTES: usize = 4 << 20;
    /// Of Markdown or text. Its ops take more, and must fit the document's quota.
    const MAX_CONTENT_BYTES: usize = 4 << 20;

    /// Runs the handler, and has the effects of its reply decided. A call that needs a confirmation is held instead.
    pub async fn run(&self, call: &mut Call<'_>) -> Result<Reply, ApiError> {
        let mut reply = (self.handler)(call).await?;
        effects::decide(call, self.effects, &reply)?;
        if self.can_be_held() {
            reply = intents::hold_if_needed(call, self.operation, reply).await?;
        }
        if let Some(body) = reply.body.as_mut().filter(|_| self.shows_sharing()) {
            call.store.index().read().show_reused_names(body);
        }
        Ok(reply)
    }

    /// Whether it answers with who has access now. The log, unlike these, shows each document by its ID.
    fn shows_sharing(&self) -> bool {
        const SEGMENTS: [&str; 5] = ["grants", "links", "invitations", "access-requests", "access"];
        self.path.split('/').any(|segment| SEGMENTS.contains(&segment))
    }

    /// What policies see as `context.channel`.
    pub fn channel(&self) -> Channel {
        if self.api == Api::Scim { Channel::Scim } else { Channel::Rest }
    }

    pub fn full_path(&self) -> String {
        format!("{}{}", if self.api == Api::Rest { "/api/v1" } else { "" }, self.path)
    }

    /// A tool's action is in the path. An ephemeral document has its own, so that policies can open it to more callers.
    /// A route that sets several fields has an action for each.
    pub fn action_for(&self, request: &Request) -> Action {
        match self.action {
            Action::DocumentCreate if documents::creation::is_ephemeral(request) => Action::DocumentCreateEphemeral,
            Action::CustomTool => tools::action_in_path(request),
            Action::DocumentUpdate => documents::changes::action_of_update(request),
            Action::UserSetAttributes => user_changes::action(request),
            Action::UserSuspend => suspension::action(request),
            Action::WorkspaceRename => workspace_changes::action(request),
            action => action,
        }
    }

    /// Whether its handler locks a tier. It must then read nothing of the access index that its decisions do not rest on.
    pub fn enters_room(&self) -> bool {
        self.path.contains("/tiers/")
            || self.operation == Intent::BATCH
            || self.path == "/tools/{tool}"
            || self.undoes_a_run()
            || matches!(self.action, Action::CustomTool | Action::IntentConfirm)
    }

    /// Whether its handler may be too slow to run while changes of access wait. The same rule holds for it.
    pub fn runs_outside_turns(&self) -> bool {
        self.enters_room()
            || self.path.contains("/audit")
            || self.path.ends_with("/activity")
            || self.path == "/runs/{id}/timeline"
            || matches!(self.action, Action::ErasurePreview | Action::AuditReaders)
    }

    fn undoes_a_run(&self) -> bool {
        self.operation == "POST /runs/{id}/undo"
    }

    /// Whether `request` would undo a run that has not been revoked yet.
    pub fn needs_its_run_revoked(&self, request: &Request, access: &Access) -> bool {
        self.undoes_a_run() && undo::needs_ending(request, access)
    }

    /// Whether its body is a batch of Loro updates. It then has the limits and the rules of a socket's batch.
    pub fn takes_updates(&self) -> bool {
        self.operation == "POST /documents/{id}/tiers/{tier}/updates"
    }

    fn takes_text(&self) -> bool {
        self.operation == "PUT /documents/{id}/tiers/{tier}/content"
    }

    /// How much of the request's body is content for a tier. `None` if it brings none.
    pub fn content_bytes(&self, request: &Request) -> Option<usize> {
        if self.action == Action::DocumentCreate {
            return documents::content::initial::bytes_in(request);
        }
        (self.takes_updates() || self.takes_text()).then(|| request.body.as_ref().map_or(0, Vec::len))
    }

    /// Only a new document's content may make the body larger than that of other routes.
    pub(super) fn check_size_beside_content(&self, request: &Request) -> Result<(), ApiError> {
        let total = request.body.as_ref().map_or(0, Vec::len);
        if self.action != Action::DocumentCreate || total <= Self::MAX_BODY_BYTES {
            return Ok(());
        }
        if total.saturating_sub(self.content_bytes(request).unwrap_or(0)) <= Self::MAX_BODY_BYTES {
            return Ok(());
        }
        let message = format!("the body is over {} KiB without its `content`", Self::MAX_BODY_BYTES >> 10);
        Err(ApiError::invalid(message).with_status(StatusCode::PAYLOAD_TOO_LARGE))
    }

    pub fn max_body_bytes(&self) -> usize {
        // Escaping for JSON can double a bundle.
        if matches!(self.action, Action::PolicyCreate | Action::PolicyImpact) {
            2 * Bundle::MAX_BYTES
        } else if self.action == Action::ScimWrite && self.path.contains("/Groups") {
            Self::MAX_GROUP_BYTES
        } else if self.takes_text() || self.action == Action::DocumentCreate {
            Self::MAX_CONTENT_BYTES
        } else {
            Self::MAX_BODY_BYTES
        }
    }
}
