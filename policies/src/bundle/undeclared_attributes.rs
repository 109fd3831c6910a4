//! Finds a `has` that is false for everyone, such as `principal has clerance`. Cedar lets it pass.

use std::collections::BTreeSet;

use cedar_policy_core::ast::{Expr, ExprKind};
use serde_json::Value;

use super::{path, schema_file::SchemaFile};

/// The name of every attribute that some entity or record of a schema has.
pub(super) struct AttributeNames(BTreeSet<String>);

/// A `has` that asks for an attribute which nothing has.
pub(super) struct UndeclaredAttribute {
    pub message: String,
    pub suggestion: String,
}

impl AttributeNames {
    pub fn of<'a>(files: impl IntoIterator<Item = &'a SchemaFile>) -> Self {
        let mut names = Self(BTreeSet::new());
        for json in files.into_iter().filter_map(|file| file.to_json().ok()) {
            names.collect(&json);
        }
        names
    }

    fn collect(&mut self, json: &Value) {
        let Value::Object(fields) = json else { return };
        if let Some(Value::Object(attributes)) = fields.get("attributes") {
            self.0.extend(attributes.keys().cloned());
        }
        fields.values().for_each(|part| self.collect(part));
    }

    /// Looks at `expr` alone, and not at its parts.
    pub fn check(&self, expr: &Expr) -> Option<UndeclaredAttribute> {
        let (owner, chain): (_, Vec<&str>) = match expr.expr_kind() {
            ExprKind::HasAttr { expr, attr } => (expr, vec![attr]),
            ExprKind::ExtHasAttr { expr, attrs } => (expr, attrs.iter().map(|attr| attr.as_str()).collect()),
            _ => return None,
        };
        let is_declared = |name: &str| self.0.contains(name);
        let undeclared = chain.iter().find(|name| !is_declared(name))?;
        let declared = chain.iter().take_while(|name| is_declared(name));
        let owner = declared.fold(path(owner)?, |owner, name| format!("{owner}.{name}"));
        let name: String = undeclared.chars().take(64).collect();
        let distances = self.0.iter().map(|known| (strsim::damerau_levenshtein(known, &name), known));
        let suggestion = match distances.min() {
            Some((..=2, nearest)) => format!("did you mean `{nearest}`?"),
            _ => "declare it in a .cedarschema file, as in `entity User { team?: String };`".to_owned(),
        };
        let message = format!("`{owner} has {name}` is never true, because no schema declares `{name}`");
        Some(UndeclaredAttribute { message, suggestion })
    }
}
