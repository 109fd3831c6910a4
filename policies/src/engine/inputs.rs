//! Everything that a decision rests on, apart from the time and the policies.
//!
//! The JSON form is stored in the audit log and read by every later release: add fields, and
//! change none.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{
    bundle::AuthzenQuestion,
    capability,
    capability::{AssumedSubject, CallFacts, UnsignedBlock},
    model::{Action, Subject, TierContext, string_enum},
};

string_enum!(
    /// How a call arrived; `context.channel` in a policy.
    Channel, "channel", {
        Rest = "rest",
        WebSocket = "websocket",
        Authzen = "authzen",
        Mcp = "mcp",
        /// The gateway's own work on its data folder, which no policy sees.
        Local = "local",
    }
);

/// The address and the channel that a call came by.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Origin {
    pub ip: IpAddr,
    pub channel: Channel,
}

/// Which revocation applied to a token.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Revoked {
    Token,
    Subject,
    Session,
    Key,
    /// The session token is older than its user's memberships.
    Claims,
    /// An agent's token could be used for more than an hour.
    AgentLifetime,
}

/// Which limit a call was over.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Limit {
    Rate,
    Size,
    /// A socket's penalty score.
    Violations,
    Ban,
}

/// A credential, in the form in which it is recorded for replay.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Caller {
    /// The gateway itself, acting for whoever holds its data folder.
    DataFolder,
    Anonymous,
    /// A token that did not verify. Nothing of it is kept but the cause.
    Rejected(String),
    Token(Vec<UnsignedBlock>),
    Assumed(AssumedSubject),
}

/// The part of a Cedar request that the gateway looked up, in Cedar's JSON format.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct CedarFacts {
    pub resource: Value,
    pub entities: Value,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub within: Option<TierContext>,
}

/// A refused call has only what was gathered up to its refusal.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Inputs {
    pub(crate) caller: Caller,
    pub(crate) action: Action,
    pub(crate) resource: String,
    pub(crate) origin: Origin,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) revoked: Option<Revoked>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) over_limit: Option<Limit>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) datalog_facts: Option<CallFacts>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) cedar: Option<CedarFacts>,
    /// For a question in an application's namespace, this stands in for the action and all that follows it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) question: Option<AuthzenQuestion>,
}

/// Whether a text in `value` has all of `name`, which is in lower case. `joann@a.org` and `ann@a.org.uk` are not `ann@a.org`.
fn mentions(value: &Value, name: &str) -> bool {
    let in_text = |text: &str| {
        let text = text.to_lowercase();
        let joins = |c: char| c.is_alphanumeric() || "_-".contains(c);
        text.match_indices(name).any(|(at, _)| {
            let before = &text[..at];
            let after = &text[at + name.len()..];
            !before.ends_with(|c| joins(c) || ".+".contains(c))
                && !after.strip_prefix('.').unwrap_or(after).starts_with(joins)
        })
    };
    match value {
        Value::String(text) => in_text(text),
        Value::Array(items) => items.iter().any(|item| mentions(item, name)),
        Value::Object(fields) => fields.iter().any(|(key, item)| in_text(key) || mentions(item, name)),
        _ => false,
    }
}

impl Inputs {
    /// Whether these say more of `user` than the ID: an address that they called from, their tags, or their `email`.
    pub fn are_personal_to(&self, user: &Subject, email: &str) -> bool {
        let has_tags = |entity: &Value| {
            entity.pointer("/uid/id").is_some_and(|id| id == user.as_str())
                && entity.get("tags").and_then(Value::as_object).is_some_and(|tags| !tags.is_empty())
        };
        let is_theirs = match &self.caller {
            Caller::Token(blocks) => capability::restore(blocks).is_ok_and(|token| token.claims.root.subject == *user),
            Caller::Assumed(assumed) => assumed.asked_by == *user,
            _ => false,
        };
        is_theirs
            || self.cedar.iter().filter_map(|facts| facts.entities.as_array()).flatten().any(has_tags)
            || mentions(&json!(self.question), &user.as_str().to_lowercase())
            || (!email.is_empty() && mentions(&json!(self), &email.to_lowercase()))
    }

    /// Gives the entities of an earlier release the attributes that they have now, so that new policies can be tried on them.
    pub(crate) fn complete(&mut self) {
        for entity in self.cedar.iter_mut().filter_map(|facts| facts.entities.as_array_mut()).flatten() {
            let added = match entity.pointer("/uid/type").and_then(Value::as_str) {
                Some("User") => "auditor",
                Some("Doc") => "frozen",
                _ => continue,
            };
            entity
                .get_mut("attrs")
                .and_then(Value::as_object_mut)
                .map(|attrs| attrs.entry(added).or_insert(false.into()));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_whole_address_is_a_mention() {
        for text in ["Ann@a.org", "<ann@a.org>", "to\nann@a.org.", "joann@a.org, ann@a.org"] {
            assert!(mentions(&json!({ "tags": [text] }), "ann@a.org"), "{text}");
        }
        for text in ["joann@a.org", "jo.ann@a.org", "ann@a.org.uk", "ann@a.organ", "éann@a.org"] {
            assert!(!mentions(&json!({ "tags": [text] }), "ann@a.org"), "{text}");
        }
    }
}
