//! One policy version, ready to evaluate.

use std::collections::{BTreeSet, HashMap};

use cedar_policy::{Context, Entities, EntityUid, Request, RestrictedExpression};
use serde_json::Value;

use crate::{
    Action, Applications, Bundle, Denial, Digest, Origin, PolicySource, Problems, Question, Reason, Subject, Timestamp,
    application::find_uids,
    compile::{Parsed, Place},
    facts::{subject_uid, uid},
    index::{PolicyIndex, policy_name},
    inputs::CedarFacts,
};

#[derive(Default)]
pub struct Engine {
    version: u64,
    hash: Digest,
    policies: PolicyIndex,
    places: HashMap<String, Place>,
    /// Carries the action groups of the bundle's schema.
    actions: Entities,
    applications: Option<Applications>,
}

/// The determining policies or a denial, and whether it may differ a second later.
pub(crate) type Answer = (Result<Vec<String>, Denial>, bool);

/// One or two Cedar requests that differ in their principal.
struct Query {
    principals: Vec<EntityUid>,
    action: EntityUid,
    resource: EntityUid,
    context: Context,
    entities: Value,
}

impl Engine {
    /// Parses a bundle that [`check_bundle`](crate::check_bundle) accepted, now or in the past.
    /// It is not validated again: a stored version must load whatever the schema has gained since.
    pub fn load(version: u64, bundle: &Bundle) -> Result<Self, Problems> {
        let parsed = Parsed::new(bundle)?;
        let (actions, mut applications) = parsed.actions_and_applications()?;
        let (mut policies, mut places) = (PolicyIndex::default(), HashMap::new());
        for policy in parsed.policies.policies() {
            let place = parsed.place(policy.id());
            let json = policy.to_json().map_err(|error| place.cedar(&error))?;
            json.get("conditions").iter().for_each(|conditions| find_uids(conditions, &mut applications.named));
            policies.add(policy, reads_time(&json)).map_err(|error| place.cedar(&*error))?;
            places.insert(policy_name(policy.id()), place);
        }
        applications.named.retain(|key| applications.fixed.contains_key(key));
        Ok(Self { version, hash: bundle.hash(), policies, places, actions, applications: Some(applications) })
    }

    /// Version 0, which stands until the first activation, and permits nothing.
    pub fn empty() -> Self {
        Self::default()
    }

    pub fn version(&self) -> u64 {
        self.version
    }

    pub fn hash(&self) -> &Digest {
        &self.hash
    }

    pub fn applications(&self) -> Option<&Applications> {
        self.applications.as_ref()
    }

    pub fn policy_ids(&self) -> impl Iterator<Item = &str> {
        self.places.keys().map(String::as_str)
    }

    pub fn source(&self, id: &str) -> Option<PolicySource> {
        self.places.get(id).map(Place::source)
    }

    /// Allows when each of `principals` is allowed.
    pub(crate) fn authorize(
        &self,
        principals: &[&Subject],
        action: Action,
        facts: &CedarFacts,
        origin: Origin,
        now: Timestamp,
    ) -> Answer {
        self.answer(|| {
            Ok(Query {
                principals: principals
                    .iter()
                    .map(|principal| entity_uid(subject_uid(principal)))
                    .collect::<Result<_, _>>()?,
                action: entity_uid(uid("Action", action.as_str()))?,
                resource: entity_uid(facts.resource.clone())?,
                context: context(origin, now)?,
                entities: facts.entities.clone(),
            })
        })
    }

    pub(crate) fn authorize_question(&self, question: &Question, now: Timestamp) -> Answer {
        self.answer(|| {
            let fitted = self
                .applications
                .as_ref()
                .ok_or_else(|| "there is no schema".to_owned())
                .and_then(|all| all.fit(question, now));
            let fitted = fitted.map_err(|cause| Denial::new(Reason::NoPermit, cause))?;
            let context = Context::from_json_value(fitted.context, None).map_err(unusable)?;
            Ok(Query {
                principals: vec![fitted.principal],
                action: fitted.action,
                resource: fitted.resource,
                context,
                entities: fitted.entities,
            })
        })
    }

    fn answer(&self, query: impl FnOnce() -> Result<Query, Denial>) -> Answer {
        let mut reads_time = false;
        (query().and_then(|query| self.evaluate(query, &mut reads_time)), reads_time)
    }

    fn evaluate(&self, query: Query, reads_time: &mut bool) -> Result<Vec<String>, Denial> {
        let mut entities = Entities::from_json_value(query.entities, None).map_err(unusable)?;
        if self.actions.ancestors(&query.action).is_some_and(|mut groups| groups.next().is_some()) {
            entities = entities.add_entities(self.actions.get(&query.action).cloned(), None).map_err(unusable)?;
        }
        let mut determining = BTreeSet::new();
        for principal in query.principals {
            let call = format!("{} to {}", principal.id().escaped(), query.action.id().escaped());
            let request =
                Request::new(principal, query.action.clone(), query.resource.clone(), query.context.clone(), None);
            let (matches, is_timed) = self.policies.evaluate(&request.map_err(unusable)?, &entities);
            *reads_time |= is_timed;
            // Cedar skips a policy that errors, which would turn a broken `forbid` into an allow.
            let (reason, message, policies) = if !matches.errors.is_empty() {
                (Reason::PolicyError, "a policy could not be evaluated".into(), matches.errors)
            } else if !matches.forbids.is_empty() {
                (Reason::Forbidden, format!("a policy forbids {call}"), matches.forbids)
            } else if matches.permits.is_empty() {
                (Reason::NoPermit, format!("no policy permits {call}"), BTreeSet::new())
            } else {
                determining.extend(matches.permits);
                continue;
            };
            return Err(Denial { policies: policies.into_iter().collect(), ..Denial::new(reason, message) });
        }
        Ok(determining.into_iter().collect())
    }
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

/// Whether a policy, in JSON, uses `context` in any way but to read a field other than `now`.
fn reads_time(node: &Value) -> bool {
    let is_context = |node: &Value| node.get("Var").is_some_and(|name| name == "context");
    match (node, node.get(".")) {
        (_, Some(access)) if access.get("left").is_some_and(is_context) => {
            access.get("attr").is_none_or(|field| field == "now")
        }
        (Value::Object(fields), _) => is_context(node) || fields.values().any(reads_time),
        (Value::Array(items), _) => items.iter().any(reads_time),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Channel;

    fn engine(source: &str) -> Engine {
        Engine::load(1, &Bundle::new([("p.cedar".into(), source.into())].into()).unwrap()).unwrap()
    }

    fn authorize(engine: &Engine, ip: &str) -> Answer {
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
        let denial = authorize(&engine, "::1").0.unwrap_err();
        assert_eq!((denial.reason, denial.policies), (Reason::PolicyError, vec!["broken".into()]));
    }

    #[test]
    fn context_has_whole_seconds_and_plain_addresses() {
        let engine = engine(
            r#"@id("p") permit(principal, action, resource) when {
                 context.now == datetime("1970-01-01T00:00:01Z") && context.ip == ip("127.0.0.1") };"#,
        );
        assert_eq!(authorize(&engine, "::ffff:127.0.0.1").0, Ok(vec!["p".into()]));
    }

    #[test]
    fn every_way_to_reach_the_time_is_noticed() {
        let is_timed = |scope: &str, condition: &str| {
            authorize(&engine(&format!(r#"@id("p") permit({scope}, resource) when {{ {condition} }};"#)), "::1").1
        };
        let (reads, late) =
            (|condition| is_timed("principal, action", condition), r#"context.now > datetime("2030-01-01")"#);
        assert!(is_timed(r#"principal, action in [Action::"read"]"#, late));
        assert!(!is_timed(r#"principal, action == Action::"write""#, late));
        assert!(!is_timed(r#"principal == User::"user:other", action"#, late));
        assert!(reads(r#"context.now.toTime() < duration("9h")"#));
        assert!(reads(r#"context["now"] < datetime("2030-01-01")"#));
        assert!(reads(r#"{ c: context }.c.now < datetime("2030-01-01")"#));
        assert!(!reads(r#"context.channel == "context.now" && context.ip.isLoopback()"#));
    }
}
