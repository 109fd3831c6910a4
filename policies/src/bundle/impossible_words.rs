//! Finds the words that a policy waits for in vain, such as `context.weekday == "Saturday"` or `@advise`.

use cedar_policy_core::ast::{BinaryOp, Expr, ExprKind, Literal};

use crate::model::{Action, Channel, CredentialKind, DocKind, EditArguments, TokenKind, WEEKDAYS};

const ANNOTATIONS: [&str; 4] = ["advice", "confirm", "tellHolders", "exceptionTo"];
const GRANTEE_KINDS: [&str; 8] = ["user", "service", "agent", "role", "anonymous", "public", "document", "link"];

/// A string that a fact is compared with, and that the fact never holds.
pub(super) struct ImpossibleWord<'a> {
    pub literal: &'a Expr,
    pub message: String,
    pub suggestion: String,
}

/// Looks at `expr` alone, and not at its parts.
pub(super) fn in_comparison(expr: &Expr) -> Vec<ImpossibleWord<'_>> {
    let ExprKind::BinaryApp { op, arg1, arg2 } = expr.expr_kind() else { return Vec::new() };
    if !matches!(op, BinaryOp::Eq | BinaryOp::Contains | BinaryOp::ContainsAll | BinaryOp::ContainsAny) {
        return Vec::new();
    }
    [compared(arg1, arg2), compared(arg2, arg1)].into_iter().flatten().flatten().collect()
}

/// The gateway's annotation that `name` is a slip for. A bundle may have annotations of its own.
pub(super) fn annotation_meant(name: &str) -> Option<&'static str> {
    let is_near = |known: &&str| strsim::damerau_levenshtein(&known.to_lowercase(), &name.to_lowercase()) <= 1;
    ANNOTATIONS.into_iter().find(is_near).filter(|known| *known != name)
}

fn compared<'a>(fact: &Expr, other: &'a Expr) -> Option<Vec<ImpossibleWord<'a>>> {
    let fact = path(fact)?;
    let known = words_of(&fact)?;
    let literals = match other.expr_kind() {
        ExprKind::Set(members) => members.as_slice(),
        _ => std::slice::from_ref(other),
    };
    let impossible = literals.iter().filter_map(|literal| {
        let ExprKind::Lit(Literal::String(word)) = literal.expr_kind() else { return None };
        let shown: String = word.chars().take(64).collect();
        (!known.contains(&word.as_str())).then(|| ImpossibleWord {
            literal,
            message: format!("`{fact}` never holds {shown:?}"),
            suggestion: format!("use one of {}", known.join(", ")),
        })
    });
    Some(impossible.collect())
}

/// `None` for a fact that can hold any word.
fn words_of(fact: &str) -> Option<Vec<&'static str>> {
    Some(match fact {
        "context.weekday" => WEEKDAYS.to_vec(),
        "context.channel" => Channel::ALL.iter().map(|channel| channel.as_str()).collect(),
        "context.session.kind" => CredentialKind::ALL.iter().map(|kind| kind.as_str()).collect(),
        "context.token.kind" => TokenKind::ALL.iter().map(|kind| kind.as_str()).collect(),
        "context.change.after.kind" => DocKind::ALL.iter().map(|kind| kind.as_str()).collect(),
        "context.grant.grantee.kind" => GRANTEE_KINDS.to_vec(),
        "context.effectOf" => Action::FIXED.iter().map(Action::as_str).collect(),
        "context.edit.kinds" => EditArguments::KINDS.to_vec(),
        _ => return None,
    })
}

/// `principal.team` for that expression, and `None` for one that is not a variable or a chain of its attributes.
pub(crate) fn path(expr: &Expr) -> Option<String> {
    match expr.expr_kind() {
        ExprKind::Var(variable) => Some(variable.to_string()),
        ExprKind::GetAttr { expr, attr } => Some(format!("{}.{attr}", path(expr)?)),
        _ => None,
    }
}
