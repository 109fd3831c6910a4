//! Why a decision came out as it did.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
};

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;

use super::{Condition, Decision, Denial, Engine, Evaluation, call_entities::text, conditions, fact_list};
use crate::{
    bundle::PolicySource,
    model::{AFTER_THE_CALL, Reason, groups::Way},
};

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
    /// What the policies that forbade say to the caller.
    pub advice: Vec<String>,
    /// The conditions that a denial turned on.
    pub conditions: Vec<Condition>,
    /// What the policies could read, by the expression that reads it.
    pub facts: BTreeMap<String, Value>,
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
pub struct DeterminingPolicy {
    pub id: String,
    #[serde(flatten)]
    pub source: Option<PolicySource>,
}

/// `subject` is in the first of `roles`, that one in the next, and the last of them has `holds`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, JsonSchema)]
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
        let evaluation = Evaluation::behind(decision);
        let entities = engine.entities_of(decision);
        let conditions = denial.zip(evaluation.as_ref()).and_then(|(denial, evaluation)| {
            let (request, entities) = *evaluation.respond(engine).denied?;
            Some(conditions::of_denial(engine, denial, &request, &entities))
        });
        let facts = evaluation.as_ref().and_then(|evaluation| {
            let resource = &evaluation.inputs().cedar.as_ref()?.resource;
            let context = evaluation.inputs().whole_context(evaluation.policy_run(engine).clock());
            Some(fact_list::list(decision.credential().subject().as_str(), resource, context, &entities))
        });
        let allowed = match evaluation.as_ref().and_then(|evaluation| evaluation.inputs().confirmation.as_ref()) {
            Some(given) if !given.policies.is_empty() => {
                let waived = Vec::from_iter(given.policies.iter().map(String::as_str)).join(", ");
                format!("the call is allowed; its user confirmed {}, which waived {waived}", given.intent)
            }
            _ => "the call is allowed".to_owned(),
        };
        let policy = |id: &String| DeterminingPolicy { id: id.clone(), source: engine.source(id) };
        Self {
            decision: if denial.is_some() { "deny" } else { "allow" },
            reason: denial.map(|denial| denial.reason),
            message: denial.map_or(allowed, |denial| denial.message.clone()),
            failed_caveat: denial.and_then(|denial| denial.failed_caveat.clone()),
            policy_version: decision.policy_version(),
            policies: decision.policies().iter().map(policy).collect(),
            paths: paths_of_caller(decision, &entities),
            advice: denial.map(Denial::advice_texts).unwrap_or_default(),
            conditions: conditions.unwrap_or_default(),
            facts: facts.unwrap_or_default(),
        }
    }

    /// The `paths` alone, which costs much less.
    pub fn paths(decision: &Decision, engine: &Engine) -> Vec<GrantPath> {
        paths_of_caller(decision, &engine.entities_of(decision))
    }
}

impl Engine {
    /// The entities that this version made `decision` on, in Cedar's JSON format. None for an AuthZEN namespace.
    pub fn entities_of(&self, decision: &Decision) -> Vec<Value> {
        let entities = Evaluation::behind(decision).and_then(|evaluation| {
            let facts = evaluation.inputs().cedar.as_ref()?;
            Some(evaluation.policy_run(self).entities(facts).ok()?.0.into_owned())
        });
        if let Some(Value::Array(all)) = entities { all } else { Vec::new() }
    }
}

fn paths_of_caller(decision: &Decision, entities: &[Value]) -> Vec<GrantPath> {
    let credential = decision.credential();
    let subjects = std::iter::once(credential.subject()).chain(credential.delegator().cloned());
    subjects.flat_map(|subject| paths(subject.as_str(), entities)).collect()
}

/// Breadth first, so each role is reached by a shortest chain.
fn paths(subject: &str, entities: &[Value]) -> Vec<GrantPath> {
    let path = |roles: &[&str], holds: String| GrantPath {
        subject: subject.to_owned(),
        roles: roles.iter().map(ToString::to_string).collect(),
        holds,
    };
    let existing = entities.iter().filter(|entity| !text(entity, "/uid/id").ends_with(AFTER_THE_CALL));
    let owned = existing.filter(|entity| text(entity, "/attrs/owner/__entity/id") == subject);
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
                ("Grantees", group) if Way::is_a_part(group) => {}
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
        for Condition { policy, condition, holds, values } in &self.conditions {
            let outcome = holds.map_or("cannot be evaluated", |holds| if holds { "holds" } else { "fails" });
            write!(f, "\nin {policy}, this {outcome}: {condition}")?;
            values.iter().try_for_each(|(fact, value)| write!(f, "\n  {fact} is {value}"))?;
        }
        for GrantPath { subject, roles, holds } in &self.paths {
            write!(f, "\n{subject}{} has {holds}", roles.iter().map(|role| format!(" in {role}")).collect::<String>())?;
        }
        Ok(())
    }
}
