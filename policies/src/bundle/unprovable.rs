//! Valid policies that meet less than their schema promises.
//!
//! Cedar's validator and the prover take every named entity and every required attribute to exist.
//! The gateway supplies only a call's own entities, and an application may leave an attribute out.

use std::collections::BTreeMap;

use cedar_policy::{Policy, Schema};
use cedar_policy_core::{
    ast::{self, BinaryOp, Expr, ExprKind, Literal},
    validator::{
        ValidationMode, ValidatorSchema,
        typecheck::{PolicyCheck, Typechecker},
        types::{AttributeType, EntityKind, Type},
    },
};
use serde_json::Value;

use super::application::Key;

/// What is amiss, and what to do about it.
pub(crate) fn find(policy: &Policy, schema: &Schema, fixed: &BTreeMap<Key, Value>) -> Option<(String, &'static str)> {
    let policy: &ast::Policy = policy.as_ref();
    let condition = policy.non_scope_constraints()?;
    if let Some(entity) = unsupplied_entity(condition, fixed) {
        let message = format!(
            "this reads from {entity}, which is absent unless the call is about it; a call that then reads it is denied"
        );
        return Some((
            message,
            "reach it from `principal` or `resource`, or fix an entity of your own in entities.json",
        ));
    }
    let has_a_test = condition
        .subexpressions()
        .any(|e| matches!(e.expr_kind(), ExprKind::HasAttr { .. } | ExprKind::ExtHasAttr { .. }));
    let attribute = has_a_test.then(|| tested_but_required(policy, schema.as_ref())).flatten()?;
    let message = format!("this tests for `{attribute}`, which the schema requires but a question can leave out");
    Some((message, "declare the attribute optional, with `?`, or read it without `has`"))
}

fn unsupplied_entity(condition: &Expr, fixed: &BTreeMap<Key, Value>) -> Option<String> {
    let read_from = condition.subexpressions().filter_map(|expr| match expr.expr_kind() {
        ExprKind::GetAttr { expr, .. }
        | ExprKind::HasAttr { expr, .. }
        | ExprKind::ExtHasAttr { expr, .. }
        | ExprKind::BinaryApp { op: BinaryOp::GetTag | BinaryOp::HasTag, arg1: expr, .. } => Some(expr),
        _ => None,
    });
    read_from.flat_map(|expr| expr.subexpressions()).find_map(|expr| match expr.expr_kind() {
        ExprKind::Lit(Literal::EntityUID(uid)) if !uid.is_action() => {
            let key = (uid.entity_type().to_string(), AsRef::<str>::as_ref(uid.eid()).to_owned());
            (!fixed.contains_key(&key)).then(|| uid.to_string())
        }
        _ => None,
    })
}

/// Only in an application's namespace: the gateway's own required attributes are always there.
fn tested_but_required(policy: &ast::Policy, schema: &ValidatorSchema) -> Option<String> {
    let is_an_applications = |action: &ast::EntityUID| !action.entity_type().name().as_ref().is_unqualified();
    schema.actions().any(is_an_applications).then_some(())?;
    let checker = Typechecker::new(schema, ValidationMode::Strict);
    let mut checks = checker.typecheck_by_request_env(policy.template());
    checks.find_map(|(env, check)| {
        env.action_entity_uid().filter(|action| is_an_applications(action))?;
        let (PolicyCheck::Success(typed) | PolicyCheck::Irrelevant(_, typed)) = check else { return None };
        typed.subexpressions().find_map(|expr| {
            let (mut holder, path): (_, Vec<_>) = match expr.expr_kind() {
                ExprKind::HasAttr { expr, attr } => (expr.data().as_ref()?, vec![attr]),
                ExprKind::ExtHasAttr { expr, attrs } => (expr.data().as_ref()?, attrs.iter().collect()),
                _ => return None,
            };
            for name in path {
                let declared = attribute(schema, holder, name)?;
                if declared.is_required() {
                    return Some(name.to_string());
                }
                holder = &declared.attr_type;
            }
            None
        })
    })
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
}
