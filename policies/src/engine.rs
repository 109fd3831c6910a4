//! One policy version, ready to evaluate.

use std::collections::BTreeSet;

use cedar_policy::{
    AuthorizationError, Authorizer, Context, Entities, EntityUid, Policy, PolicySet, Request, RestrictedExpression,
};
use serde_json::Value;

use crate::{
    Action, Bundle, Denial, Digest, Origin, Problems, Reason, Subject, Timestamp,
    compile::Parsed,
    facts::{subject_uid, uid},
    inputs::CedarFacts,
};

pub struct Engine {
    version: u64,
    hash: Digest,
    policies: PolicySet,
    /// Carries the action groups of the bundle's schema.
    actions: Entities,
    reads_time: bool,
}

impl Engine {
    /// Parses a bundle that [`check_bundle`](crate::check_bundle) accepted, now or in the past.
    /// It is not validated again: a stored version must load whatever the schema has gained since.
    pub fn load(version: u64, bundle: &Bundle) -> Result<Self, Problems> {
        let parsed = Parsed::new(bundle)?;
        let actions = parsed.action_entities()?;
        let reads_time = parsed.policies.policies().any(reads_time);
        Ok(Self { version, hash: bundle.hash(), policies: parsed.policies, actions, reads_time })
    }

    /// Version 0, which stands until the first activation, and permits nothing.
    pub fn empty() -> Self {
        let (policies, actions) = (PolicySet::new(), Entities::empty());
        Self { version: 0, hash: Digest::default(), policies, actions, reads_time: false }
    }

    pub fn version(&self) -> u64 {
        self.version
    }

    pub fn hash(&self) -> &Digest {
        &self.hash
    }

    pub(crate) fn reads_time(&self) -> bool {
        self.reads_time
    }

    /// Allows when each of `principals` is allowed, and returns the determining policies.
    pub(crate) fn authorize(
        &self,
        principals: &[&Subject],
        action: Action,
        facts: &CedarFacts,
        origin: Origin,
        now: Timestamp,
    ) -> Result<Vec<String>, Denial> {
        let action_uid = entity_uid(uid("Action", action.as_str()))?;
        let resource = entity_uid(facts.resource.clone())?;
        let mut entities = Entities::from_json_value(facts.entities.clone(), None).map_err(unusable)?;
        if let Some(action) = self.actions.get(&action_uid) {
            entities = entities.add_entities([action.clone()], None).map_err(unusable)?;
        }
        let context = context(origin, now)?;

        let mut determining = BTreeSet::new();
        for principal in principals {
            let who = entity_uid(subject_uid(principal))?;
            let request = Request::new(who, action_uid.clone(), resource.clone(), context.clone(), None);
            let answer = Authorizer::new().is_authorized(&request.map_err(unusable)?, &self.policies, &entities);

            // Cedar skips a policy that errors, which would turn a broken `forbid` into an allow.
            let broken: BTreeSet<_> = (answer.diagnostics().errors())
                .map(|AuthorizationError::PolicyEvaluationError(error)| policy_name(error.policy_id()))
                .collect();
            if !broken.is_empty() {
                return Err(denial(Reason::PolicyError, "a policy could not be evaluated".into(), broken));
            }
            let reasons: BTreeSet<_> = answer.diagnostics().reason().map(policy_name).collect();
            match answer.decision() {
                cedar_policy::Decision::Allow => determining.extend(reasons),
                cedar_policy::Decision::Deny if reasons.is_empty() => {
                    return Err(denial(
                        Reason::NoPermit,
                        format!("no policy permits {principal} to {action}"),
                        reasons,
                    ));
                }
                cedar_policy::Decision::Deny => {
                    return Err(denial(
                        Reason::Forbidden,
                        format!("a policy forbids {principal} to {action}"),
                        reasons,
                    ));
                }
            }
        }
        Ok(determining.into_iter().collect())
    }
}

/// `Display` would escape it.
pub(crate) fn policy_name(id: &cedar_policy::PolicyId) -> String {
    AsRef::<str>::as_ref(id).to_owned()
}

fn denial(reason: Reason, message: String, policies: BTreeSet<String>) -> Denial {
    Denial { reason, message, policies: policies.into_iter().collect() }
}

fn unusable(error: impl std::fmt::Display) -> Denial {
    Denial::new(Reason::PolicyError, format!("Cedar cannot read the request: {error}"))
}

fn entity_uid(json: Value) -> Result<EntityUid, Denial> {
    EntityUid::from_json(json).map_err(unusable)
}

fn context(origin: Origin, now: Timestamp) -> Result<Context, Denial> {
    let pairs = [
        ("now", RestrictedExpression::new_datetime(now.whole_second().to_string())),
        // Cedar cannot parse the `::ffff:a.b.c.d` that a dual-stack listener reports.
        ("ip", RestrictedExpression::new_ip(origin.ip.to_canonical().to_string())),
        ("channel", RestrictedExpression::new_string(origin.channel.to_string())),
    ];
    Context::from_pairs(pairs.map(|(name, value)| (name.to_owned(), value))).map_err(unusable)
}

/// Whether a policy uses `context` in any way but to read a field other than `now`.
fn reads_time(policy: &Policy) -> bool {
    fn is_context(node: &Value) -> bool {
        node.get("Var").is_some_and(|name| name == "context")
    }
    fn walk(node: &Value) -> bool {
        match (node, node.get(".")) {
            (_, Some(access)) if access.get("left").is_some_and(is_context) => {
                access.get("attr").is_none_or(|field| field == "now")
            }
            (Value::Object(fields), _) => is_context(node) || fields.values().any(walk),
            (Value::Array(items), _) => items.iter().any(walk),
            _ => false,
        }
    }
    policy.to_json().map_or(true, |json| walk(&json))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Channel;

    fn engine(source: &str) -> Engine {
        Engine::load(1, &Bundle::new([("p.cedar".into(), source.into())].into()).unwrap()).unwrap()
    }

    fn authorize(engine: &Engine, ip: &str) -> Result<Vec<String>, Denial> {
        let facts = CedarFacts { resource: uid("System", "system"), entities: Value::Array(vec![]) };
        let origin = Origin { ip: ip.parse().unwrap(), channel: Channel::Rest };
        engine.authorize(&[&Subject::anonymous()], Action::Read, &facts, origin, Timestamp::from_millis(1500))
    }

    #[test]
    fn a_forbid_that_errors_denies() {
        let engine = engine(
            r#"@id("all") permit(principal, action, resource);
               @id("broken") forbid(principal, action, resource) when { 9223372036854775807 + 1 > 0 };"#,
        );
        let denial = authorize(&engine, "::1").unwrap_err();
        assert_eq!((denial.reason, denial.policies), (Reason::PolicyError, vec!["broken".into()]));
    }

    #[test]
    fn context_has_whole_seconds_and_plain_addresses() {
        let engine = engine(
            r#"@id("p") permit(principal, action, resource) when {
                 context.now == datetime("1970-01-01T00:00:01Z") && context.ip == ip("127.0.0.1") };"#,
        );
        assert_eq!(authorize(&engine, "::ffff:127.0.0.1"), Ok(vec!["p".into()]));
    }

    #[test]
    fn every_way_to_reach_the_time_is_noticed() {
        let reads = |condition: &str| {
            engine(&format!(r#"@id("p") permit(principal, action, resource) when {{ {condition} }};"#)).reads_time()
        };
        assert!(reads(r#"context.now.toTime() < duration("9h")"#));
        assert!(reads(r#"context["now"] < datetime("2030-01-01")"#));
        assert!(reads(r#"{ c: context }.c.now < datetime("2030-01-01")"#));
        assert!(!reads(r#"context.channel == "context.now" && context.ip.isLoopback()"#));
    }
}
