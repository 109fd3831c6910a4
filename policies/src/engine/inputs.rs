//! Everything that a decision rests on, apart from the time and the policies.
//!
//! The JSON form is stored in the audit log and read by every later release: add fields, and
//! change none.

use std::{collections::BTreeMap, net::IpAddr};

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::Confirmation;
use crate::{
    bundle::AuthzenQuestion,
    capability,
    capability::{AssumedSubject, CallFacts, Requirement, UnsignedBlock},
    model::{
        AFTER_THE_CALL, AccessRequest, Action, Arguments, Attributes, Channel, Facts, Grantee, Mode, Purpose, Subject,
        TierContext, TokenId,
    },
};

/// The address and the channel that a call came by.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Origin {
    /// The unspecified address, `0.0.0.0`, stands for one that is not known.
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
    /// Its user is suspended, or the one who obtained it.
    Suspended,
    /// A backend obtained it for a user who has since become an operator or an auditor.
    Promoted,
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
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct CedarFacts {
    pub resource: Value,
    pub entities: Value,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub within: Option<TierContext>,
    /// The session and the arguments.
    #[serde(default, skip_serializing_if = "Map::is_empty")]
    pub context: Map<String, Value>,
    /// By the ID of their entity.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub attributes: BTreeMap<String, Attributes>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub inheritances: Vec<RecordedInheritance>,
}

/// An [`Inheritance`](crate::Inheritance), as it is recorded.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct RecordedInheritance {
    pub holder: Subject,
    pub most: Mode,
    pub through: Vec<Grantee>,
    pub source: CedarFacts,
}

impl CedarFacts {
    /// With no context.
    pub fn of(facts: &Facts) -> Self {
        let inheritances = facts.inheritances.iter().map(|way| RecordedInheritance {
            holder: way.holder.clone(),
            most: way.most,
            through: way.through.clone(),
            source: Self::of(&way.source),
        });
        Self {
            resource: facts.resource.uid(),
            entities: facts.entities(),
            attributes: facts.attributes(),
            inheritances: inheritances.collect(),
            ..Self::default()
        }
    }

    /// Whether these hold tags or attributes of `user`, or what was said of them as a grantee.
    fn describe(&self, user: &Subject) -> bool {
        let has_tags = |entity: &Value| {
            entity.pointer("/uid/id").is_some_and(|id| id == user.as_str())
                && entity.get("tags").and_then(Value::as_object).is_some_and(|tags| !tags.is_empty())
        };
        let grantee = self.context.get("grant").and_then(|grant| grant.pointer("/grantee/id"));
        self.entities.as_array().into_iter().flatten().any(has_tags)
            || self.attributes.keys().any(|id| id.trim_end_matches(AFTER_THE_CALL) == user.as_str())
            || grantee.is_some_and(|id| id == user.as_str())
            || self.inheritances.iter().any(|way| way.source.describe(user))
    }
}

/// A refused call has only what was gathered up to its refusal.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Inputs {
    /// [`Inputs::FORMAT`] when these were gathered. Release 0.1.0 wrote none.
    #[serde(default)]
    pub(crate) format: u8,
    pub(crate) caller: Caller,
    /// The IDs of the Biscuits that the caller's was derived from. They decide nothing, and tell a review which tokens
    /// are in use.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) parent_tokens: Vec<TokenId>,
    pub(crate) action: Action,
    pub(crate) resource: String,
    pub(crate) origin: Origin,
    /// It decides nothing. It may quote what the caller has read.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) purpose: Option<Purpose>,
    /// Of the gateway's time zone, in seconds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) utc_offset: Option<i32>,
    /// As the call gave them. What policies see of them is in `cedar`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) arguments: Option<std::sync::Arc<Arguments>>,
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
    /// Only a call that was permitted, and then refused by its handler, has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) requirement: Option<Requirement>,
    /// Only a call that its user has confirmed has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) confirmation: Option<Confirmation>,
    /// They are decided to learn what such a call would get today, and not to replay it.
    #[serde(skip)]
    pub(crate) is_what_if: bool,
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
    const FORMAT: u8 = 2;

    pub(crate) fn new(caller: Caller, request: &AccessRequest, origin: Origin) -> Self {
        Self {
            format: Self::FORMAT,
            caller,
            parent_tokens: Vec::new(),
            action: request.action,
            resource: request.target.to_string(),
            origin,
            purpose: None,
            utc_offset: None,
            arguments: request.arguments.clone(),
            revoked: None,
            over_limit: None,
            datalog_facts: None,
            cedar: None,
            question: None,
            requirement: None,
            confirmation: None,
            is_what_if: false,
        }
    }

    pub fn purpose(&self) -> Option<&Purpose> {
        self.purpose.as_ref()
    }

    /// Release 0.1.0 recorded no session and no arguments. It decided without `entities.json`, and took
    /// `0.0.0.0` for an address.
    pub(crate) fn are_from_first_release(&self) -> bool {
        self.format == 0
    }

    /// Before format 2, `@confirm` was an annotation like any other, and its `forbid` denied.
    pub(crate) fn honours_confirm(&self) -> bool {
        self.format >= 2 || self.is_what_if
    }

    /// Whether these say more of `user` than the ID: an address that they called from or that someone gave for them,
    /// their tags or attributes, or their `email`.
    pub fn are_personal_to(&self, user: &Subject, email: &str) -> bool {
        let is_theirs = match &self.caller {
            Caller::Token(blocks) => capability::restore(blocks).is_ok_and(|token| token.claims.root.subject == *user),
            Caller::Assumed(AssumedSubject { subject, delegator, asked_by }) => {
                subject == user || delegator.as_ref() == Some(user) || asked_by == user
            }
            _ => false,
        };
        // An application may leave the type off the ID.
        let bare_id = user.as_str().trim_start_matches("user:").to_lowercase();
        is_theirs
            || self.cedar.iter().any(|facts| facts.describe(user))
            || mentions(&json!(self.question), &bare_id)
            || (!email.is_empty() && mentions(&json!(self), &email.to_lowercase()))
    }

    /// Gives the entities of an earlier release the attributes that they have now, so that new policies can be tried on them.
    /// Its questions keep the rules by which it fitted them to a schema.
    pub(crate) fn complete(&mut self) {
        if self.are_from_first_release() {
            self.question.iter_mut().for_each(AuthzenQuestion::mark_as_first_format);
        }
        for entity in self.cedar.iter_mut().filter_map(|facts| facts.entities.as_array_mut()).flatten() {
            let added: &[&str] = match entity.pointer("/uid/type").and_then(Value::as_str) {
                Some("User") => &["auditor"],
                Some("Service") => &["backend", "directory"],
                Some("Doc") => &["frozen", "frozenByOperator"],
                _ => continue,
            };
            let Some(attrs) = entity.get_mut("attrs").and_then(Value::as_object_mut) else { continue };
            for name in added {
                attrs.entry(*name).or_insert(false.into());
            }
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
