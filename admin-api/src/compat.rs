//! The public names of earlier releases. Each is an alias of today's name.
//!
//! An enum is re-exported, because a program cannot import variants through a type alias. The compiler does not
//! warn about the use of a re-export.

use tiergate_policies::{AccessRequest, Credential, Target, ToolName};
use tiergate_sync_core::{IdSpan, comments::TouchedComment};

#[deprecated(note = "use `tiergate_rooms::Allowance`")]
pub type Allowance = tiergate_rooms::Allowance;

#[deprecated(note = "use `tiergate_rooms::Quota`")]
pub type Quota = tiergate_rooms::Quota;

#[deprecated(note = "use `tiergate_rooms::Replacement`")]
pub type Replacement = tiergate_rooms::Replacement;

#[deprecated(note = "use `tiergate_rooms::Sealed`")]
pub type Sealed = tiergate_rooms::Sealed;

#[deprecated(note = "use `tiergate_rooms::Staged`")]
pub use tiergate_rooms::Staged;

#[deprecated(note = "use `tiergate_rooms::attribution`")]
pub fn attribution(caller: &Credential, tool: Option<ToolName>) -> serde_json::Value {
    tiergate_rooms::attribution(caller, tool)
}

#[deprecated(note = "use `tiergate_rooms::comment_request`")]
pub fn comment_ask(tier: &Target, touch: TouchedComment, via: Option<ToolName>) -> AccessRequest {
    tiergate_rooms::comment_request(tier, touch, via)
}

#[deprecated(note = "use `tiergate_rooms::op_span`")]
pub fn op_span(span: &IdSpan) -> tiergate_audit::OpSpan {
    tiergate_rooms::op_span(span)
}

#[deprecated(note = "use `tiergate_rooms::peer_author`")]
pub fn peer_author(caller: &Credential) -> String {
    tiergate_rooms::peer_author(caller)
}

#[deprecated(note = "use `HypotheticalCaller`")]
pub use crate::HypotheticalCaller as Supposed;

#[deprecated(note = "use `HandlerSettings`")]
pub type Rules = crate::HandlerSettings;

#[deprecated(note = "use `RouteDoc`")]
pub type About = crate::RouteDoc;

#[deprecated(note = "use `ConnectedCaller`")]
pub type Connected = crate::ConnectedCaller;

#[deprecated(note = "use `ToolSettings`")]
pub type GivenTool = crate::ToolSettings;
