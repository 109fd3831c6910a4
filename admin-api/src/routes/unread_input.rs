//! Input that a route does not read. It is refused where that would give a wrong answer, and named in a warning
//! everywhere else.

use std::{
    collections::{BTreeSet, HashMap},
    sync::LazyLock,
};

use http::Method;
use tiergate_policies::{Action, CallEffect};

use super::{Route, routes};
use crate::{error::ApiError, handler::Request, json::Object};

/// These only say how much of an answer to give, so a route without pages is still right when it ignores them.
const PAGING: [&str; 2] = ["cursor", "limit"];
const MAX_NAMES_SHOWN: usize = 10;
const MAX_NAME_CHARS: usize = 40;

impl Route {
    /// Refuses a query parameter that would make the answer wrong if it were ignored.
    pub fn check_query(&self, request: &Request) -> Result<(), ApiError> {
        for name in self.unread_parameters(request) {
            if self.answers_a_reviewer() && !PAGING.contains(&name.as_str()) {
                return Err(ApiError::invalid(format!(
                    "the query has no parameter {}; {}",
                    quoted(&name),
                    self.hint(&name)
                )));
            }
            // `?dryRun=true` must not pass for a real run.
            let destroys = self.method != Method::GET && self.effects.contains(&CallEffect::DestroysContent);
            if destroys && self.input_fields().is_some_and(|fields| fields.contains(&name)) {
                return Err(ApiError::invalid(format!("`{name}` belongs in the body, and not in the query")));
            }
        }
        Ok(())
    }

    /// The value of the header `Tiergate-Warning`, in printable ASCII.
    pub fn warning(&self, request: &Request) -> Option<String> {
        let takes_no_body = self.method == Method::GET || self.input_fields().is_none();
        let body = if takes_no_body { request.json::<Object>().unwrap_or_default() } else { Object::new() };
        let parts = [
            listed("query parameters", self.unread_parameters(request)),
            listed("body fields", body.into_iter().map(|(name, _)| name).collect()),
        ];
        let parts: Vec<_> = parts.into_iter().flatten().collect();
        (!parts.is_empty()).then(|| parts.join("; "))
    }

    /// Whether its answer is evidence of who did what, or of who has access.
    fn answers_a_reviewer(&self) -> bool {
        let is_audit = matches!(
            self.action,
            Action::AuditRead
                | Action::AuditReadOwn
                | Action::AuditReaders
                | Action::AuditExport
                | Action::AuditCheckpoint
        );
        is_audit || self.path.ends_with("/blame") || self.path.ends_with("/activity")
    }

    /// The fields of its query or its body. `None` if it takes no input.
    fn input_fields(&self) -> Option<&'static BTreeSet<String>> {
        static FIELDS: LazyLock<HashMap<&str, BTreeSet<String>>> = LazyLock::new(|| {
            routes().filter_map(|route| Some((route.operation, route.about.input_fields()?))).collect()
        });
        FIELDS.get(self.operation)
    }

    fn parameters(&self) -> impl Iterator<Item = &'static String> + use<> {
        self.input_fields().filter(|_| self.method == Method::GET).into_iter().flatten()
    }

    fn unread_parameters(&self, request: &Request) -> BTreeSet<String> {
        let given: Vec<(String, String)> = serde_urlencoded::from_str(&request.query).unwrap_or_default();
        given.into_iter().map(|(name, _)| name).filter(|name| self.parameters().all(|known| known != name)).collect()
    }

    fn hint(&self, name: &str) -> String {
        let name = name.chars().take(MAX_NAME_CHARS).collect::<String>().to_lowercase();
        let distance = |known: &&String| strsim::damerau_levenshtein(&known.to_lowercase(), &name);
        let all: Vec<_> = self.parameters().map(|known| format!("`{known}`")).collect();
        match self.parameters().min_by_key(distance) {
            Some(nearest) if distance(&nearest) <= 2 => format!("did you mean `{nearest}`?"),
            Some(_) => format!("this route takes {}", all.join(", ")),
            None => "this route takes none".to_owned(),
        }
    }
}

fn listed(what: &str, names: BTreeSet<String>) -> Option<String> {
    let shown: Vec<_> = names.iter().take(MAX_NAMES_SHOWN).map(|name| quoted(name)).collect();
    let rest =
        if names.len() > shown.len() { format!(" and {} more", names.len() - shown.len()) } else { String::new() };
    (!shown.is_empty()).then(|| format!("ignored {what}: {}{rest}", shown.join(", ")))
}

/// Safe in a header, whatever the caller sent.
fn quoted(name: &str) -> String {
    format!("\"{}\"", name.chars().take(MAX_NAME_CHARS).flat_map(char::escape_default).collect::<String>())
}
