//! Policies, filed under the principal, the resource and the actions that their scope names.
//!
//! Cedar tries every policy of a set on every request. One whose scope names something
//! else can neither match nor fail, so leaving it out changes no answer.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

use cedar_policy::{ActionConstraint, Entities, EntityUid, Policy, PrincipalConstraint, Request, ResourceConstraint};
use cedar_policy_core::{evaluator::Evaluator, extensions::Extensions};

use super::loaded_policy::{LoadedPolicy, holds};

/// What Cedar's rules make of a request, before errors are weighed.
#[derive(Default)]
pub(super) struct Matches<'a> {
    /// Every policy whose scope fits the request.
    pub in_scope: Vec<&'a LoadedPolicy>,
    pub permits: Vec<&'a LoadedPolicy>,
    pub forbids: Vec<&'a LoadedPolicy>,
    pub errors: Vec<&'a LoadedPolicy>,
}

pub(super) fn ids(policies: &[&LoadedPolicy]) -> BTreeSet<String> {
    policies.iter().map(|policy| policy.id.clone()).collect()
}

pub(super) fn evaluator<'a>(request: &Request, entities: &'a Entities) -> Evaluator<'a> {
    Evaluator::new(request.as_ref().clone(), entities.as_ref(), Extensions::all_available())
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

    fn map(&self, change: impl Fn(&T) -> T) -> Self {
        let named = self.named.iter().map(|(name, value)| (name.clone(), change(value))).collect();
        Self { unnamed: change(&self.unnamed), named }
    }

    fn fitting<'a, 'b>(&'a self, uid: &'b EntityUid, entities: &'b Entities) -> impl Iterator<Item = &'a T> {
        let names = std::iter::once(uid).chain(entities.ancestors(uid).into_iter().flatten());
        std::iter::once(&self.unnamed).chain(names.filter_map(|name| self.named.get(name)))
    }
}

#[derive(Default)]
pub(super) struct PolicyIndex(Scoped<Scoped<Scoped<Vec<Arc<LoadedPolicy>>>>>);

impl PolicyIndex {
    pub fn add(&mut self, policy: &Policy) -> Arc<LoadedPolicy> {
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
        let loaded = Arc::new(LoadedPolicy::new(policy));
        for action in actions {
            buckets.entry(action).push(Arc::clone(&loaded));
        }
        loaded
    }

    /// The same index, with each policy replaced by one of the same scope.
    pub fn map(&self, replace: impl Fn(&Arc<LoadedPolicy>) -> Arc<LoadedPolicy>) -> Self {
        let replace_all = |policies: &Vec<Arc<LoadedPolicy>>| policies.iter().map(&replace).collect();
        Self(self.0.map(|by_resource| by_resource.map(|by_action| by_action.map(replace_all))))
    }

    /// `evaluator` is that of this request and these entities.
    pub fn evaluate(&self, request: &Request, entities: &Entities, evaluator: &Evaluator<'_>) -> Matches<'_> {
        let mut matches = Matches::default();
        let (Some(principal), Some(action), Some(resource)) =
            (request.principal(), request.action(), request.resource())
        else {
            return matches;
        };
        let by_resource = self.0.fitting(principal, entities).flat_map(|buckets| buckets.fitting(resource, entities));
        let candidates = by_resource.flat_map(|buckets| buckets.fitting(action, entities)).flatten();
        for policy in candidates.filter(|policy| policy.scope.admits(principal, action, resource)) {
            matches.in_scope.push(policy);
            match holds(&policy.condition, evaluator) {
                Some(true) if policy.is_forbid => matches.forbids.push(policy),
                Some(true) => matches.permits.push(policy),
                Some(false) => {}
                None => matches.errors.push(policy),
            }
        }
        matches
    }
}

#[cfg(test)]
mod tests {
    use cedar_policy::{AuthorizationError, Authorizer, Context, Entity, PolicySet};
    use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};

    use super::*;
    use crate::policy_name;

    fn scope(variable: &'static str) -> impl Strategy<Value = String> {
        (select(vec!["", "== @", "in @", "is T", "is U", "is T in @", "is U in @"]), 0..6usize)
            .prop_map(move |(form, entity)| format!("{variable} {}", form.replace('@', &uid(entity).to_string())))
    }

    fn policies() -> impl Strategy<Value = String> {
        let effect = select(vec!["permit", "permit", "permit", "forbid"]);
        let action =
            select(vec!["", r#"== Action::"a""#, r#"in [Action::"b"]"#, r#"== Action::"all""#, r#"in Action::"all""#]);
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
            let action = Entity::new_no_attrs(r#"Action::"a""#.parse().unwrap(), [r#"Action::"all""#.parse().unwrap()].into());
            let entities = Entities::from_entities((0..5).map(|n| Entity::new_no_attrs(uid(n), parents(n))).chain([action]), None).unwrap();
            let (all, mut index): (PolicySet, _) = (sources.concat().parse().unwrap(), PolicyIndex::default());
            all.policies().for_each(|policy| drop(index.add(policy)));

            for (principal, resource) in (0..36).map(|pair| (uid(pair / 6), uid(pair % 6))) {
                let request = Request::new(principal, r#"Action::"a""#.parse().unwrap(), resource, Context::empty(), None).unwrap();
                let plain = Authorizer::new().is_authorized(&request, &all, &entities);
                let errors = plain.diagnostics().errors().map(|AuthorizationError::PolicyEvaluationError(error)| policy_name(error.policy_id()));
                let ours = index.evaluate(&request, &entities, &evaluator(&request, &entities));
                let determining = if ours.forbids.is_empty() { &ours.permits } else { &ours.forbids };
                prop_assert_eq!(ids(determining), plain.diagnostics().reason().map(policy_name).collect::<BTreeSet<_>>());
                prop_assert_eq!(ids(&ours.errors), errors.collect::<BTreeSet<_>>());
            }
        }
    }
}
