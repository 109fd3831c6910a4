//! One policy version, ready to evaluate.

use std::{
    cell::RefCell,
    collections::{BTreeSet, HashMap},
};

use cedar_policy::{Context, Entities, EntityUid, Request, RestrictedExpression};
use serde_json::{Value, json};

use super::{Denial, Origin, cedar_json, inputs::CedarFacts, policy_index::PolicyIndex};
use crate::{
    bundle::{
        Applications, AuthzenQuestion, Bundle, Parsed, PolicySource, Problems, SourceLocation, find_uids, policy_name,
    },
    model::{Action, Digest, Mode, Reason, Subject, TierContext, Timestamp, subject_uid, uid},
};

/// One policy version, loaded and ready to evaluate.
#[derive(Default)]
pub struct Engine {
    version: u64,
    hash: Digest,
    policies: PolicyIndex,
    places: HashMap<String, SourceLocation>,
    /// Carries the action groups of the bundle's schema.
    actions: Entities,
    applications: Option<Applications>,
}

/// What the policies say to one request.
pub(crate) struct Response {
    /// The determining policies, or why the request is denied.
    pub outcome: Result<Vec<String>, Denial>,
    /// Whether a policy read the time, so that the outcome may differ a second later.
    pub reads_time: bool,
}

impl From<Denial> for Response {
    fn from(denial: Denial) -> Self {
        Self { outcome: Err(denial), reads_time: false }
    }
}

/// A Cedar request, but for its entities.
#[derive(Clone)]
struct CedarRequest {
    principal: EntityUid,
    action: EntityUid,
    resource: EntityUid,
    context: Context,
}

/// The facts of one call, and whether any policy that was tried on them reads the time.
struct Evaluator<'a> {
    engine: &'a Engine,
    entities: Entities,
    reads_time: bool,
}

impl Engine {
    /// Parses a bundle that [`check_bundle`](crate::check_bundle) accepted, now or in the past.
    /// It is not validated again: a stored version must load whatever the schema has gained since.
    pub fn load(version: u64, bundle: &Bundle) -> Result<Self, Problems> {
        let parsed = Parsed::new(bundle)?;
        let (actions, mut applications) = parsed.actions_and_applications()?;
        let mut policies = PolicyIndex::default();
        let mut places = HashMap::new();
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
        self.places.get(id).map(SourceLocation::source)
    }

    /// Allows when each of `principals` is allowed. `modes` are those that `context.modes` may hold.
    pub(crate) fn authorize(
        &self,
        principals: &[&Subject],
        action: Action,
        modes: &[Mode],
        facts: &CedarFacts,
        origin: Origin,
        now: Timestamp,
    ) -> Response {
        self.respond(&facts.entities, |evaluator| {
            let action = action_uid(action.in_cedar())?;
            let resource = entity_uid(&facts.resource)?;
            let context = context(origin, now)?;
            let mut determining = BTreeSet::new();
            for principal in principals {
                let principal = entity_uid(&subject_uid(principal))?;
                let mut query = CedarRequest {
                    principal,
                    action: action.clone(),
                    resource: resource.clone(),
                    context: context.clone(),
                };
                if let Some(within) = &facts.within {
                    query.context = evaluator.decide_modes(&query, within, modes, &mut determining)?;
                }
                determining.extend(evaluator.evaluate(query)?);
            }
            Ok(determining)
        })
    }

    pub(crate) fn authorize_question(&self, question: &AuthzenQuestion, now: Timestamp) -> Response {
        let applications = self.applications.as_ref().ok_or_else(|| "there is no schema".to_owned());
        let fitted = match applications.and_then(|all| all.fit(question, now)) {
            Ok(fitted) => fitted,
            Err(cause) => return Denial::new(Reason::NoPermit, cause).into(),
        };
        self.respond(&fitted.entities, |evaluator| {
            let context = cedar_json::context(&fitted.context).map_err(unusable)?;
            evaluator.evaluate(CedarRequest {
                principal: fitted.principal,
                action: fitted.action,
                resource: fitted.resource,
                context,
            })
        })
    }

    fn respond(
        &self,
        entities: &Value,
        decide: impl FnOnce(&mut Evaluator<'_>) -> Result<BTreeSet<String>, Denial>,
    ) -> Response {
        let mut evaluator = match cedar_json::entities(entities) {
            Ok(entities) => Evaluator { engine: self, entities, reads_time: false },
            Err(error) => return unusable(error).into(),
        };
        let outcome = decide(&mut evaluator).map(Vec::from_iter);
        Response { outcome, reads_time: evaluator.reads_time }
    }
}

impl Evaluator<'_> {
    fn evaluate(
        &mut self,
        CedarRequest { principal, action, resource, context }: CedarRequest,
    ) -> Result<BTreeSet<String>, Denial> {
        let actions = &self.engine.actions;
        if actions.ancestors(&action).is_some_and(|mut groups| groups.next().is_some()) {
            let entities = std::mem::take(&mut self.entities);
            self.entities = entities.add_entities(actions.get(&action).cloned(), None).map_err(unusable)?;
        }
        let call = format!("{} to {}", principal.id().escaped(), action.id().escaped());
        let request = Request::new(principal, action, resource, context, None).map_err(unusable)?;
        let matches = self.engine.policies.evaluate(&request, &self.entities);
        self.reads_time |= matches.reads_time;
        // Cedar skips a policy that errors, which would turn a broken `forbid` into an allow.
        let (reason, message, policies) = if !matches.errors.is_empty() {
            (Reason::PolicyError, "a policy could not be evaluated".into(), matches.errors)
        } else if !matches.forbids.is_empty() {
            (Reason::Forbidden, format!("a policy forbids {call}"), matches.forbids)
        } else if matches.permits.is_empty() {
            (Reason::NoPermit, format!("no policy permits {call}"), BTreeSet::new())
        } else {
            return Ok(matches.permits);
        };
        Err(Denial { policies: policies.into_iter().collect(), ..Denial::new(reason, message) })
    }

    /// Decides the modes on the tier, and returns the context of the finer action. So whatever forbids a
    /// mode also forbids all that is done within it, however that is permitted.
    fn decide_modes(
        &mut self,
        finer: &CedarRequest,
        within: &TierContext,
        modes: &[Mode],
        determining: &mut BTreeSet<String>,
    ) -> Result<Context, Denial> {
        let tier = entity_uid(&within.tier)?;
        let mut allowed = Vec::new();
        for mode in modes {
            let outcome = self.evaluate(CedarRequest {
                action: action_uid((*mode).into())?,
                resource: tier.clone(),
                ..finer.clone()
            });
            allowed.extend(outcome.is_ok().then_some(*mode));
            match outcome {
                _ if *mode != within.mode => {}
                Ok(policies) => determining.extend(policies),
                Err(denial) if within.needs_mode || denial.reason != Reason::NoPermit => return Err(denial),
                Err(_) => {}
            }
        }
        let mut added = within.context.clone();
        added.insert("modes".into(), json!(allowed));
        let added = cedar_json::context(&added).map_err(unusable)?;
        finer.context.clone().merge(added).map_err(unusable)
    }
}

fn action_uid(action: Action) -> Result<EntityUid, Denial> {
    entity_uid(&uid("Action", action.as_str()))
}

fn unusable(error: impl std::fmt::Display) -> Denial {
    Denial::new(Reason::PolicyError, format!("Cedar cannot read the request: {error}"))
}

fn entity_uid(json: &Value) -> Result<EntityUid, Denial> {
    cedar_json::entity_uid(json).map_err(unusable)
}

/// Cedar is slow to parse a time and an address, and decisions come in runs that share both.
fn context(origin: Origin, now: Timestamp) -> Result<Context, Denial> {
    thread_local!(static LAST: RefCell<Option<((Origin, u64), Context)>> = const { RefCell::new(None) });
    LAST.with_borrow_mut(|last| match last {
        Some((key, context)) if *key == (origin, now.seconds()) => Ok(context.clone()),
        _ => new_context(origin, now).inspect(|context| *last = Some(((origin, now.seconds()), context.clone()))),
    })
}

fn new_context(origin: Origin, now: Timestamp) -> Result<Context, Denial> {
    let pairs = [
        ("now", RestrictedExpression::new_datetime(now.whole_second().to_string())),
        // Cedar cannot parse the `::ffff:a.b.c.d` that a dual-stack listener reports.
        ("ip", RestrictedExpression::new_ip(origin.ip.to_canonical().to_string())),
        ("channel", RestrictedExpression::new_string(origin.channel.to_string())),
    ];
    Context::from_pairs(pairs.map(|(name, value)| (name.to_owned(), value))).map_err(unusable)
}

/// Whether a policy, in JSON, uses `context` in any way but to read or test for a field other than `now`.
fn reads_time(node: &Value) -> bool {
    let is_context = |node: &Value| node.get("Var").is_some_and(|name| name == "context");
    match (node, node.get(".").or_else(|| node.get("has"))) {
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

    fn authorize(engine: &Engine, ip: &str) -> Response {
        let facts = CedarFacts { resource: uid("System", "system"), entities: Value::Array(vec![]), within: None };
        let origin = Origin { ip: ip.parse().unwrap(), channel: Channel::Rest };
        engine.authorize(
            &[&Subject::anonymous()],
            Action::Read,
            Mode::ALL,
            &facts,
            origin,
            Timestamp::from_millis(1500),
        )
    }

    #[test]
    fn a_forbid_that_errors_denies() {
        let engine = engine(
            r#"@id("all") permit(principal, action, resource);
               @id("broken") forbid(principal, action, resource) when { 9223372036854775807 + 1 > 0 };"#,
        );
        let denial = authorize(&engine, "::1").outcome.unwrap_err();
        assert_eq!((denial.reason, denial.policies), (Reason::PolicyError, vec!["broken".into()]));
    }

    #[test]
    fn context_has_whole_seconds_and_plain_addresses() {
        let engine = engine(
            r#"@id("p") permit(principal, action, resource) when {
                 context.now == datetime("1970-01-01T00:00:01Z") && context.ip == ip("127.0.0.1") };"#,
        );
        assert_eq!(authorize(&engine, "::ffff:127.0.0.1").outcome, Ok(vec!["p".into()]));
    }

    #[test]
    fn every_way_to_reach_the_time_is_noticed() {
        let is_timed = |scope: &str, condition: &str| {
            authorize(&engine(&format!(r#"@id("p") permit({scope}, resource) when {{ {condition} }};"#)), "::1")
                .reads_time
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
        assert!(!reads("context has tool"));
    }
}
