//! Merging the files that hold no policies: the schema and the tests.

use std::collections::BTreeSet;

use super::{Files, Sides, conflicts::conflict_lines, lines, locate, policy_files::holds_policies};
use crate::bundle::Bundle;

/// Changes `files`, which start as the user's. Returns the changes that were left out.
pub(super) fn merge(bundles: Sides<&Bundle>, files: &mut Files) -> Vec<String> {
    let defaults: BTreeSet<_> = bundles.base.files().keys().chain(bundles.new.files().keys()).collect();
    let mut left_out = Vec::new();
    for path in defaults.into_iter().filter(|path| !holds_policies(path)) {
        let base = bundles.base.files().get(path);
        let new = bundles.new.files().get(path);
        let Some(default_text) = base.or(new).filter(|_| base != new) else { continue };
        let found = locate(bundles.user.files(), path, default_text);
        let user = found.and_then(|path| bundles.user.files().get_key_value(path));
        match (base, user, new) {
            (None, None, Some(new)) => _ = files.insert(path.clone(), new.clone()),
            (Some(_), None, Some(_)) => left_out.push(format!("the default has changed {path}, which you deleted")),
            (_, None, None) => {}
            (_, Some((path, user)), None) if base == Some(user) => _ = files.remove(path),
            (_, Some((path, _)), None) => left_out.push(format!("the default has deleted {path}, which you changed")),
            (_, Some((path, user)), Some(new)) => {
                let base = base.map_or("", String::as_str);
                files.insert(path.clone(), merge_text(Sides { base, user: &lines::with_line_end(user), new }));
            }
        }
    }
    left_out
}

/// Users add their tests and their namespaces at the end of a file. That is no conflict with the default's additions.
fn merge_text(texts: Sides<&str>) -> String {
    let merged = lines::merge(texts);
    if texts.base.is_empty() || conflict_lines(&merged).is_empty() {
        return merged;
    }
    let (user, user_appended) = lines::split_appended(texts.base, texts.user);
    let (_, new_appended) = lines::split_appended(texts.base, texts.new);
    lines::merge(Sides { user, ..texts }) + user_appended.strip_prefix(new_appended).unwrap_or(user_appended)
}
