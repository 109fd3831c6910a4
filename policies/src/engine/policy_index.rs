//! Policies, filed under the principal, the resource and the actions that their scope names.
//!
//! Cedar tries every policy of a set on every request. One whose scope names something
//! else can neither match nor fail, so leaving it out changes no answer.

use std::collections::{BTreeSet, HashMap};

use cedar_policy::{
    ActionConstraint, AuthorizationError, Authorizer, Decision, Entities, EntityUid, Policy, PolicySet, PolicySetError,
    PrincipalConstraint, Request, ResourceConstraint,
};

use crate::bundle::policy_name;

/// What Cedar's rules make of a request, before errors are weighed.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Matches {
    pub permits: BTreeSet<String>,
    pub forbids: BTreeSet<String>,
    pub errors: BTreeSet<String>,
    /// Whether a policy that was tried reads the time, so that the answer may differ a second later.
    pub reads_time: bool,
}

#[derive(Default)]
struct PolicyBucket {
    policies: PolicySet,
    reads_time: bool,
}

/// A value for each entity that a scope names, and one for scopes that name none.
#[derive(Default)]
struct Scoped<T> {
    unnamed: T,
    named: HashMap<EntityUid, T>,
}

impl<T: Default> Scoped<T> {
    fn entry(&mut self, name: Option<EntityUid>) -> &mut T {
        match name {
            Some(name) => self.named.entry(name).or_default(),
            None => &mut self.unnamed,
        }
    }

    fn fitting<'a>(&'a self, uid: &'a EntityUid, entities: &'a Entities) -> impl Iterator<Item = &'a T> {
        let names = std::iter::once(uid).chain(entities.ancestors(uid).into_iter().flatten());
        std::iter::once(&self.unnamed).chain(names.filter_map(|name| self.named.get(name)))
    }
}

#[derive(Default)]
pub(crate) struct PolicyIndex(Scoped<Scoped<Scoped<PolicyBucket>>>);

impl PolicyIndex {
    pub fn add(&mut self, policy: &Policy, reads_time: bool) -> Result<(), Box<PolicySetError>> {
        use PrincipalConstraint as P;
        use ResourceConstraint as R;
        let principal = match policy.principal_constraint() {
            P::Eq(name) | P::In(name) | P::IsIn(_, name) => Some(name),
            P::Any | P::Is(_) => None,
        };
        let resource = match policy.resource_constraint() {
            R::Eq(name) | R::In(name) | R::IsIn(_, name) => Some(name),
            R::Any | R::Is(_) => None,
        };
        let actions: BTreeSet<_> = match policy.action_constraint() {
            ActionConstraint::Any => [None].into(),
            ActionConstraint::Eq(action) => [Some(action)].into(),
            ActionConstraint::In(actions) => actions.into_iter().map(Some).collect(),
        };
        let buckets = self.0.entry(principal).entry(resource);
        for action in actions {
            let bucket = buckets.entry(action);
            bucket.reads_time |= reads_time;
            bucket.policies.add(policy.clone())?;
        }
        Ok(())
    }

    pub fn evaluate(&self, request: &Request, entities: &Entities) -> Matches {
        let mut matches = Matches::default();
        let (Some(principal), Some(action), Some(resource)) =
            (request.principal(), request.action(), request.resource())
        else {
            return matches;
        };
        let by_resource = self.0.fitting(principal, entities).flat_map(|buckets| buckets.fitting(resource, entities));
        for bucket in by_resource.flat_map(|buckets| buckets.fitting(action, entities)) {
            matches.reads_time |= bucket.reads_time;
            if !bucket.policies.is_empty() {
                matches.add(request, &bucket.policies, entities);
            }
        }
        if !matches.forbids.is_empty() {
            matches.permits.clear();
        }
        matches
    }
}

impl Matches {
    fn add(&mut self, request: &Request, policies: &PolicySet, entities: &Entities) {
        let response = Authorizer::new().is_authorized(request, policies, entities);
        let errors = response.diagnostics().errors();
        self.errors
            .extend(errors.map(|AuthorizationError::PolicyEvaluationError(error)| policy_name(error.policy_id())));
        let determining = if response.decision() == Decision::Allow { &mut self.permits } else { &mut self.forbids };
        determining.extend(response.diagnostics().reason().map(policy_name));
    }
}

#[cfg(test)]
mod tests {
    use cedar_policy::{Context, Entity};
    use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};

    use super::*;

    fn scope(variable: &'static str) -> impl Strategy<Value = String> {
        (select(vec!["", "== @", "in @", "is T", "is U", "is T in @", "is U in @"]), 0..6usize)
            .prop_map(move |(form, entity)| format!("{variable} {}", form.replace('@', &uid(entity).to_string())))
    }

    fn policies() -> impl Strategy<Value = String> {
        let effect = select(vec!["permit", "permit", "permit", "forbid"]);
        let action = select(vec!["", r#"== Action::"a""#, r#"in [Action::"b"]"#]);
        let condition = select(vec!["true", "true", "false", "principal in resource", "principal.absent"]);
        (effect, scope("principal"), action, scope("resource"), condition)
            .prop_map(|(e, p, a, r, c)| format!("{e}({p}, action {a}, {r}) when {{ {c} }};"))
    }

    fn uid(number: usize) -> EntityUid {
        format!(r#"{}::"{number}""#, ["T", "U"][number % 2]).parse().unwrap()
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 96, rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..Default::default()
        })]

        #[test]
        fn the_index_answers_like_plain_cedar(sources in vec(policies(), 0..20), edges in vec((0..5usize, 0..6usize), 0..10)) {
            // Entity 5 is only ever a parent or a name in a request.
            let parents = |child| edges.iter().filter(|(from, to)| *from == child && from < to).map(|(_, to)| uid(*to)).collect();
            let entities = Entities::from_entities((0..5).map(|n| Entity::new_no_attrs(uid(n), parents(n))), None).unwrap();
            let (all, mut index): (PolicySet, _) = (sources.concat().parse().unwrap(), PolicyIndex::default());
            all.policies().for_each(|policy| index.add(policy, false).unwrap());

            for (principal, resource) in (0..36).map(|pair| (uid(pair / 6), uid(pair % 6))) {
                let request = Request::new(principal, r#"Action::"a""#.parse().unwrap(), resource, Context::empty(), None).unwrap();
                let mut plain = Matches::default();
                plain.add(&request, &all, &entities);
                prop_assert_eq!(index.evaluate(&request, &entities), plain);
            }
        }
    }
}
