//! What is valid Cedar, and still not what its author can have meant.

use std::collections::{BTreeMap, BTreeSet};

use cedar_policy::{Policy, Schema};
use cedar_policy_core::ast::{self, ExprKind, Literal};
use serde_json::Value;

use super::{
    Parsed, Problem, Problems, SourceLocation,
    application::{Key, find_uids, key_of_uid},
    impossible_ids, impossible_words,
    undeclared_attributes::AttributeNames,
    unprovable,
};

/// The warnings that Cedar's validator does not give.
pub(super) struct Warnings {
    pub all: Vec<Problem>,
    /// Those that would make a proof unsound.
    pub unmodelled: Vec<Problem>,
}

pub(super) fn find(
    parsed: &Parsed,
    schema: &Schema,
    attributes: &AttributeNames,
    fixed: &BTreeMap<Key, Value>,
) -> Warnings {
    let in_policies = parsed.policies.policies().map(|policy| (policy, unprovable::find(policy, schema, fixed)));
    let in_invariants = parsed.invariants.policies().map(|claim| (claim, unprovable::find_in_invariant(claim, schema)));
    let found = in_policies.chain(in_invariants).filter_map(|(policy, found)| {
        let (message, help) = found?;
        Some(parsed.place(policy.id()).problem(message).with_help(help).into_warning())
    });
    let unmodelled: Vec<_> = found.take(Problems::MAX_REPORTED).collect();

    let policies = parsed.policies.policies().chain(parsed.invariants.policies());
    let impossible = policies.flat_map(|policy| {
        let ids = impossible_ids_in_policy(parsed, policy);
        let words = impossible_words_in(parsed, policy);
        [ids, words, undeclared_attributes_in(parsed, policy, attributes)].concat()
    });
    let impossible =
        impossible.chain(fixed.iter().flat_map(|(key, entity)| impossible_ids_in_entity(parsed, key, entity)));
    let all = unmodelled.iter().cloned().chain(impossible.take(Problems::MAX_REPORTED)).collect();
    Warnings { all, unmodelled }
}

fn impossible_ids_in_policy(parsed: &Parsed, policy: &Policy) -> Vec<Problem> {
    let place = parsed.place(policy.id());
    let policy: &ast::Policy = policy.as_ref();
    let condition = policy.condition();
    let found = condition.subexpressions().filter_map(|expr| {
        let ExprKind::Lit(Literal::EntityUID(uid)) = expr.expr_kind() else { return None };
        let (entity_type, id) = key_of_uid(uid);
        let impossible = impossible_ids::check(&entity_type, &id)?;
        let place = uid.loc().map_or_else(|| place.clone(), |at| place.at(at.start()));
        Some(place.problem(impossible.message).with_help(impossible.suggestion).into_warning())
    });
    let mut warnings: Vec<_> = found.take(Problems::MAX_REPORTED).collect();
    warnings.sort_by_key(|warning| (warning.line, warning.column));
    warnings
}

fn impossible_words_in(parsed: &Parsed, policy: &Policy) -> Vec<Problem> {
    let place = parsed.place(policy.id());
    let mut warnings = Vec::new();
    for (name, _) in policy.annotations() {
        if let Some(meant) = impossible_words::annotation_meant(name) {
            let problem = place.problem(format!("`@{name}` has no effect"));
            warnings.push(problem.with_help(format!("did you mean `@{meant}`?")).into_warning());
        }
    }
    let policy: &ast::Policy = policy.as_ref();
    let condition = policy.condition();
    if condition.subexpressions().any(names_an_applications_entity) {
        // Its context is the application's own.
        return warnings;
    }
    for word in condition.subexpressions().flat_map(impossible_words::in_comparison).take(Problems::MAX_REPORTED) {
        let place = word.literal.source_loc().map_or_else(|| place.clone(), |at| place.at(at.start()));
        warnings.push(place.problem(word.message).with_help(word.suggestion).into_warning());
    }
    warnings.sort_by_key(|warning| (warning.line, warning.column));
    warnings
}

fn undeclared_attributes_in(parsed: &Parsed, policy: &Policy, attributes: &AttributeNames) -> Vec<Problem> {
    let place = parsed.place(policy.id());
    let policy: &ast::Policy = policy.as_ref();
    let condition = policy.condition();
    let found = condition.subexpressions().filter_map(|expr| {
        let undeclared = attributes.check(expr)?;
        let place = expr.source_loc().map_or_else(|| place.clone(), |at| place.at(at.start()));
        Some(place.problem(undeclared.message).with_help(undeclared.suggestion).into_warning())
    });
    found.take(Problems::MAX_REPORTED).collect()
}

fn names_an_applications_entity(expr: &ast::Expr) -> bool {
    let entity_type = match expr.expr_kind() {
        ExprKind::Lit(Literal::EntityUID(uid)) => uid.entity_type(),
        ExprKind::Is { entity_type, .. } => entity_type,
        _ => return false,
    };
    entity_type.to_string().contains("::")
}

fn impossible_ids_in_entity(parsed: &Parsed, (own_type, own_id): &Key, entity: &Value) -> Vec<Problem> {
    let mut named = BTreeSet::new();
    find_uids(entity, &mut named);
    let found = named.iter().filter_map(|(entity_type, id)| Some((id, impossible_ids::check(entity_type, id)?)));
    let warn = |(id, impossible): (&String, impossible_ids::ImpossibleId)| {
        let message = format!("in {own_type}::{own_id:?}: {}", impossible.message);
        first_mention(parsed, id).problem(message).with_help(impossible.suggestion).into_warning()
    };
    found.take(Problems::MAX_REPORTED).map(warn).collect()
}

/// Where `id` first stands as a string in an `entities.json`.
fn first_mention(parsed: &Parsed, id: &str) -> SourceLocation {
    let quoted = Value::from(id).to_string();
    let found = parsed.entity_files.iter().find(|(_, text)| text.contains(&quoted));
    let (file, text) = found.map_or(("entities.json", ""), |(file, text)| (file, text));
    SourceLocation::start(file, text.into()).next(&quoted)
}
