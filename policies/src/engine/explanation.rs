//! Why a decision came out as it did.

use std::{collections::BTreeSet, fmt};

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;

use super::{Decision, Engine, Inputs};
use crate::{bundle::PolicySource, model::Reason};

const MEMBERSHIP: &str = "membership of";

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Explanation {
    pub decision: &'static str,
    pub reason: Option<Reason>,
    pub message: String,
    pub failed_caveat: Option<String>,
    pub policy_version: u64,
    pub policies: Vec<DeterminingPolicy>,
    /// What the caller and its delegator hold that bears on the resource, whether it decided or not.
    pub paths: Vec<GrantPath>,
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
pub struct DeterminingPolicy {
    pub id: String,
    #[serde(flatten)]
    pub source: Option<PolicySource>,
}

/// `subject` is in the first of `roles`, that one in the next, and the last of them has `holds`.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[schemars(rename = "Path")]
pub struct GrantPath {
    pub subject: String,
    pub roles: Vec<String>,
    pub holds: String,
}

impl Explanation {
    /// `engine` is the one that decided.
    pub fn new(decision: &Decision, engine: &Engine) -> Self {
        let denial = decision.denial();
        let inputs = serde_json::from_str::<Inputs>(decision.inputs()).ok();
        let entities = inputs.as_ref().and_then(|inputs| inputs.cedar.as_ref()?.entities.as_array());
        let credential = decision.credential();
        let subjects = std::iter::once(credential.subject()).chain(credential.delegator().cloned());
        let policy = |id: &String| DeterminingPolicy { id: id.clone(), source: engine.source(id) };
        Self {
            decision: if denial.is_some() { "deny" } else { "allow" },
            reason: denial.map(|denial| denial.reason),
            message: denial.map_or("the call is allowed", |denial| &denial.message).to_owned(),
            failed_caveat: denial.and_then(|denial| denial.failed_caveat.clone()),
            policy_version: decision.policy_version(),
            policies: decision.policies().iter().map(policy).collect(),
            paths: subjects.flat_map(|subject| paths(subject.as_str(), entities.map_or(&[], Vec::as_slice))).collect(),
        }
    }
}

/// Breadth first, so each role is reached by a shortest chain.
fn paths(subject: &str, entities: &[Value]) -> Vec<GrantPath> {
    fn text<'a>(entity: &'a Value, pointer: &str) -> &'a str {
        entity.pointer(pointer).and_then(Value::as_str).unwrap_or_default()
    }
    let path = |roles: &[&str], holds: String| GrantPath {
        subject: subject.to_owned(),
        roles: roles.iter().map(ToString::to_string).collect(),
        holds,
    };
    let owned = entities.iter().filter(|entity| text(entity, "/attrs/owner/__entity/id") == subject);
    let mut found: Vec<_> =
        owned.map(|entity| path(&[], format!("ownership of {}", text(entity, "/uid/id")))).collect();

    let mut open = std::collections::VecDeque::from([Vec::new()]);
    let mut seen = BTreeSet::new();
    while let Some(roles) = open.pop_front() {
        let holder = roles.last().copied().unwrap_or(subject);
        let entity = entities.iter().find(|entity| text(entity, "/uid/id") == holder);
        if entity.is_some_and(|entity| entity.pointer("/attrs/operator") == Some(&Value::Bool(true))) {
            found.push(path(&roles, "the operator flag".into()));
        }
        for parent in entity.and_then(|entity| entity.get("parents")?.as_array()).into_iter().flatten() {
            match (text(parent, "/type"), text(parent, "/id")) {
                ("Role", role) if seen.insert(role) => open.push_back([roles.as_slice(), &[role]].concat()),
                ("Grantees", group) => found.push(path(&roles, group.replacen("members of", MEMBERSHIP, 1))),
                _ => {}
            }
        }
    }
    // Each role on a chain makes a member of the workspace; the shortest chain says it once.
    let mut said = BTreeSet::new();
    found.retain(|path| !path.holds.starts_with(MEMBERSHIP) || said.insert(path.holds.clone()));
    found.sort_by_key(|path| path.holds.starts_with(MEMBERSHIP));
    found
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.reason {
            Some(reason) => write!(f, "deny ({reason}): {}", self.message)?,
            None => write!(f, "allow")?,
        }
        if let Some(caveat) = &self.failed_caveat {
            write!(f, "\nfailed caveat: {caveat}")?;
        }
        for DeterminingPolicy { id, source } in &self.policies {
            write!(f, "\nby {id}")?;
            source.iter().try_for_each(|source| write!(f, " ({}:{})", source.file, source.line))?;
        }
        for GrantPath { subject, roles, holds } in &self.paths {
            write!(f, "\n{subject}{} has {holds}", roles.iter().map(|role| format!(" in {role}")).collect::<String>())?;
        }
        Ok(())
    }
}
