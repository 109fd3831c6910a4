//! Which of a run's long lists a policy can read. A large run's decisions are given only those.

use std::collections::BTreeSet;

use cedar_policy_core::ast::{Expr, ExprKind};

use super::{Engine, loaded_policy::LoadedPolicy, reads::operands};
use crate::model::RunList;

/// It goes by names, so it may include a list that the policy does not read. It leaves out none that it does.
pub(super) fn read_by(policy: &LoadedPolicy) -> BTreeSet<RunList> {
    if !policy.reads.attribute("run") {
        return BTreeSet::new();
    }
    let reads_all = uses_whole_record(&policy.condition, false);
    RunList::ALL.iter().copied().filter(|list| reads_all || policy.reads.attribute(list.as_str())).collect()
}

/// Whether `run` or `shown` is used as a value, as in a comparison. `is_accessed` says that an attribute of `expr` is.
fn uses_whole_record(expr: &Expr, is_accessed: bool) -> bool {
    let (is_record, is_access) = match expr.expr_kind() {
        ExprKind::GetAttr { attr, .. } => (attr == "run" || attr == "shown", true),
        ExprKind::HasAttr { .. } | ExprKind::ExtHasAttr { .. } => (false, true),
        _ => (false, false),
    };
    (is_record && !is_accessed) || operands(expr).into_iter().any(|operand| uses_whole_record(operand, is_access))
}

impl Engine {
    /// Whether any policy can read this list of `principal.run.shown`.
    pub fn reads_run_list(&self, list: RunList) -> bool {
        self.run_lists.contains(&list)
    }
}
