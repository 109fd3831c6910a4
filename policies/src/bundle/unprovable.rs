//! Valid policies that meet less than their schema promises.
//!
//! Cedar's validator and the prover take every named entity and every required attribute to exist.
//! The gateway supplies only a call's own entities, and an application may leave an attribute out.

use std::collections::BTreeMap;

use cedar_policy::{Policy, Schema};
use cedar_policy_core::{
    ast::{self, BinaryOp, Expr, ExprKind, UnaryOp},
    validator::{
        ValidationMode, ValidatorSchema,
        typecheck::{PolicyCheck, Typechecker},
        types::{AttributeType, EntityKind, Type},
    },
};
use serde_json::Value;

use super::{absent_entities::FixedEntities, application::Key};

type TypedExpr = Expr<Option<Type>>;

/// What is amiss, and what to do about it.
type Finding = (String, &'static str);

pub(crate) fn find(policy: &Policy, schema: &Schema, fixed: &BTreeMap<Key, Value>) -> Option<Finding> {
    let policy: &ast::Policy = policy.as_ref();
    let condition = policy.non_scope_constraints()?;
    let help = "reach it from `principal` or `resource`, or fix an entity of your own in entities.json";
    if let Some((entity_type, id)) = FixedEntities(fixed).absent_but_read(condition) {
        let message = format!(
            "this reads from {entity_type}::{id:?}, which is absent unless the call is about it; a call that then reads it is denied"
        );
        return Some((message, help));
    }
    if let Some((entity_type, id)) = FixedEntities(fixed).absent_but_placed(condition) {
        let message = format!(
            "this asks what {entity_type}::{id:?} is `in`, which is absent unless the call is about it, and then is in nothing"
        );
        return Some((message, help));
    }
    let schema = schema.as_ref();
    typed_for_questions(policy, schema).find_map(|typed| {
        typed.subexpressions().find_map(|expr| tests_required(expr, schema).or_else(|| reads_gateway_entity(expr)))
    })
}

/// An invariant that wants an attribute to be there describes the same requests either way. One that wants it
/// missing describes requests that the prover does not see.
pub(crate) fn find_in_invariant(claim: &Policy, schema: &Schema) -> Option<Finding> {
    let schema = schema.as_ref();
    typed_for_questions(claim.as_ref(), schema).find_map(|typed| tests_for_missing(&typed, schema))
}

fn tests_for_missing(expr: &TypedExpr, schema: &ValidatorSchema) -> Option<Finding> {
    match expr.expr_kind() {
        ExprKind::And { left, right } | ExprKind::Or { left, right } => {
            tests_for_missing(left, schema).or_else(|| tests_for_missing(right, schema))
        }
        ExprKind::UnaryApp { op: UnaryOp::Not, .. } | ExprKind::If { .. } | ExprKind::BinaryApp { .. } => {
            expr.subexpressions().find_map(|part| tests_required(part, schema))
        }
        _ => None,
    }
}

/// The policy, typed for each kind of question in an application's namespace. What the types rule out is left out.
fn typed_for_questions(policy: &ast::Policy, schema: &ValidatorSchema) -> impl Iterator<Item = TypedExpr> {
    let checker = Typechecker::new(schema, ValidationMode::Strict);
    let questions = schema.unlinked_request_envs(ValidationMode::Strict).filter(|env| {
        let types = [env.principal_entity_type(), env.resource_entity_type()];
        types.into_iter().flatten().all(|name| !is_gateways(name))
    });
    questions.filter_map(move |env| match checker.typecheck_by_single_request_env(policy.template(), &env) {
        PolicyCheck::Success(typed) | PolicyCheck::Irrelevant(_, typed) => Some(typed),
        PolicyCheck::Fail(_) => None,
    })
}

fn is_gateways(entity_type: &ast::EntityType) -> bool {
    entity_type.name().as_ref().is_unqualified()
}

fn tests_required(expr: &TypedExpr, schema: &ValidatorSchema) -> Option<Finding> {
    let (mut holder, path): (_, Vec<_>) = match expr.expr_kind() {
        ExprKind::HasAttr { expr, attr } => (expr.data().as_ref()?, vec![attr]),
        ExprKind::ExtHasAttr { expr, attrs } => (expr.data().as_ref()?, attrs.iter().collect()),
        _ => return None,
    };
    for name in path {
        let declared = attribute(schema, holder, name)?;
        if declared.is_required() {
            let message = format!("this tests for `{name}`, which the schema requires but a question can leave out");
            return Some((message, "declare the attribute optional, with `?`, or read it without `has`"));
        }
        holder = &declared.attr_type;
    }
    None
}

/// A question can name a user or a document of the gateway, but gets none of its facts.
fn reads_gateway_entity(expr: &TypedExpr) -> Option<Finding> {
    let holder = match expr.expr_kind() {
        ExprKind::GetAttr { expr, .. }
        | ExprKind::BinaryApp { op: BinaryOp::GetTag | BinaryOp::HasTag | BinaryOp::In, arg1: expr, .. } => expr,
        _ => return None,
    };
    let Type::Entity(EntityKind::Entity(types)) = holder.data().as_ref()? else { return None };
    let name = types.get_single_entity().filter(|name| is_gateways(name) && !name.is_action())?;
    let message = format!("this reads from a {name} of the gateway, which is absent from a question in your namespace");
    Some((message, "compare it with `==`, or send what the policy needs as a property"))
}

fn attribute<'a>(schema: &'a ValidatorSchema, holder: &'a Type, name: &str) -> Option<&'a AttributeType> {
    match holder {
        Type::Record { attrs, .. } => attrs.get_attr(name),
        Type::Entity(EntityKind::Entity(types)) => schema.get_entity_type(types.get_single_entity()?)?.attr(name),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use crate::{Bundle, check_bundle};

    #[test]
    fn only_what_can_be_absent_against_the_schema_is_found() {
        let schema = "namespace A {
            entity e { must: Long, may?: { must: Long, may?: Long } } tags Long;
            action a appliesTo { principal: e, resource: e, context: { must: Long, may?: Long } };
        }";
        let fixed = r#"[{"uid": {"type": "A::e", "id": "fixed"}, "attrs": {"must": 1}, "parents": []}]"#;
        for (action, condition, is_found) in [
            ("A::", "resource has must", true),
            ("A::", "!(context has must)", true),
            ("A::", "resource has may.must", true),
            ("A::", r#"A::e::"other".must > 0"#, true),
            ("A::", r#"A::e::"other".hasTag("t")"#, true),
            ("A::", r#"{ e: A::e::"other" }.e.must > 0"#, true),
            ("A::", "resource has may.may && context has may && resource.must > 0", false),
            ("A::", r#"A::e::"fixed".must > 0 && principal == A::e::"other""#, false),
            ("", r#"Doc::"doc:plan".labels.isEmpty()"#, true),
            ("", r#"resource has tag && resource in Doc::"doc:plan""#, false),
        ] {
            let name = if action.is_empty() { "read" } else { "a" };
            let policy = format!(
                r#"@id("p") permit(principal, action == {action}Action::"{name}", resource) when {{ {condition} }};"#
            );
            let files = [("a.cedarschema", schema), ("entities.json", fixed), ("p.cedar", &policy)];
            let bundle = Bundle::new(files.map(|(path, text)| (path.into(), text.into())).into()).unwrap();
            assert_eq!(check_bundle(&bundle).unwrap().unmodelled.len(), usize::from(is_found), "{condition}");
        }
    }

    const OTHER: &str = r#"@id("other") permit(principal, action, resource);"#;

    fn is_unmodelled(file: &str, action: &str, condition: &str) -> bool {
        let schema = "namespace A {
            entity e { must: Long, owner: User, next?: e, lost?: e, inner: { doc: Doc } } tags User;
            action a appliesTo { principal: e, resource: e };
        }";
        let fixed = r#"[{ "uid": { "type": "A::e", "id": "f" }, "parents": [], "tags": { "t": { "type": "User", "id": "user:a" } },
            "attrs": {
                "must": 1, "owner": { "type": "User", "id": "user:a" }, "inner": { "doc": { "type": "Doc", "id": "doc:a" } },
                "next": { "type": "A::e", "id": "f" }, "lost": { "type": "A::e", "id": "unlisted" } } }]"#;
        let condition = condition.replace('F', r#"A::e::"f""#);
        let policy = format!(r#"@id("p") forbid(principal, action == {action}, resource) when {{ {condition} }};"#);
        let files = [("a.cedarschema", schema), ("entities.json", fixed), ("other.cedar", OTHER), (file, &policy)];
        let bundle = Bundle::new(files.map(|(path, text)| (path.into(), text.into())).into()).unwrap();
        !check_bundle(&bundle).unwrap().unmodelled.is_empty()
    }

    #[test]
    fn an_absent_entity_is_found_behind_a_fixed_one() {
        for (condition, is_found) in [
            ("F.owner.operator", true),
            ("F has inner.doc.workspace", true),
            (r#"F.owner in Role::"role:a""#, true),
            (r#"F.hasTag("t") && F.getTag("t").operator"#, true),
            ("F has lost && F.lost.must > 0", true),
            ("(if resource.doc.frozen then F.inner.doc else resource.doc).frozen", true),
            ("F has next && F.next.must > 0", false),
            ("F.owner == principal || resource in F.inner.doc", false),
        ] {
            assert_eq!(is_unmodelled("p.cedar", r#"Action::"read""#, condition), is_found, "{condition}");
        }
    }

    #[test]
    fn a_question_gets_no_facts_of_the_gateway_and_may_leave_out_its_own() {
        for (file, condition, is_found) in [
            ("p.cedar", "resource.owner.operator", true),
            ("p.cedar", r#"resource.inner.doc in Workspace::"workspace:a""#, true),
            ("p.cedar", "resource.owner == principal.owner", false),
            ("p.invariants", "!(resource has must) || resource.must > 1", true),
            ("p.invariants", "resource has must && resource.must > 1", false),
        ] {
            assert_eq!(is_unmodelled(file, r#"A::Action::"a""#, condition), is_found, "{condition}");
        }
    }
}
