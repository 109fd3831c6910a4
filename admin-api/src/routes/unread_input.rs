//! Input that a route does not read. It is refused where that would give a wrong answer, and named in a warning
//! everywhere else.

use std::{
    collections::{BTreeSet, HashMap},
    sync::LazyLock,
};

use http::Method;
use tiergate_policies::{Action, CallEffect};

use super::{Api, Route, routes};
use crate::{error::ApiError, handler::Request, json::Object};

/// These only say how much of an answer to give, so a route without pages is still right when it ignores them.
const PAGING: [&str; 2] = ["cursor", "limit"];
const SCIM_PROJECTION: [&str; 2] = ["attributes", "excludedAttributes"];
/// It tells Entra which form of SCIM to send, and Entra passes it on.
const ENTRA_FLAG: &str = "aadOptscim062020";
/// These find one user or workspace in a list.
const LOOKUPS: [&str; 2] = ["externalId", "email"];
/// How many letters of a name may be wrong for it to count as a slip for another.
const MAX_SLIPS: usize = 2;
const MAX_NAMES_SHOWN: usize = 10;
const MAX_NAME_CHARS: usize = 40;

impl Route {
    /// Refuses input that would make the answer wrong, or the call worse, if it were ignored.
    pub fn check_input(&self, request: &Request) -> Result<(), ApiError> {
        self.check_size_beside_content(request)?;
        let parameters = self.unread_parameters(request);
        let fields = self.unread_fields(request);
        if self.answers_a_reviewer() {
            if let Some(name) = parameters.iter().find(|name| !PAGING.contains(&name.as_str())) {
                return Err(ApiError::invalid(format!(
                    "the query has no parameter {}; {}",
                    quoted(name),
                    self.hint(name)
                )));
            } else if let Some(name) = fields.first() {
                return Err(ApiError::invalid(format!(
                    "this route takes no body, so it would ignore {}",
                    quoted(name)
                )));
            }
        }
        if let Some(name) = parameters.iter().find(|name| self.is_misspelt_lookup(name)) {
            return Err(ApiError::invalid(format!("the query has no parameter {}; {}", quoted(name), self.hint(name))));
        }
        if self.effects.contains(&CallEffect::DestroysContent) {
            parameters.iter().chain(&fields).try_for_each(|name| self.check_misplaced(name))?;
        }
        Ok(())
    }

    /// Its caller would take the first item of the whole list for the one that they asked for.
    fn is_misspelt_lookup(&self, name: &str) -> bool {
        self.parameters().any(|known| LOOKUPS.contains(&known.as_str()) && distance(known, name) <= MAX_SLIPS)
    }

    /// A call that destroys content must not go ahead when its caller meant to hold it back.
    fn check_misplaced(&self, name: &str) -> Result<(), ApiError> {
        match self.input_fields().into_iter().flatten().find(|field| distance(field, name) <= MAX_SLIPS) {
            Some(field) => Err(ApiError::invalid(format!("`{field}` belongs in the body, and not in the query"))),
            None if distance("dryRun", name) <= MAX_SLIPS => Err(ApiError::invalid("this route has no dry run")),
            None => Ok(()),
        }
    }

    /// The value of the header `Tiergate-Warning`, in printable ASCII.
    pub fn warning(&self, request: &Request) -> Option<String> {
        let parts = [
            listed("query parameters", self.unread_parameters(request)),
            listed("body fields", self.unread_fields(request)),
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
        is_audit || ["/blame", "/proof", "/activity", "/timeline"].iter().any(|end| self.path.ends_with(end))
    }

    /// The fields of its query or its body. `None` if it takes no input.
    fn input_fields(&self) -> Option<&'static BTreeSet<String>> {
        static FIELDS: LazyLock<HashMap<&str, BTreeSet<String>>> = LazyLock::new(|| {
            routes().filter_map(|route| Some((route.operation, route.about.input_fields()?))).collect()
        });
        FIELDS.get(self.operation)
    }

    fn parameters(&self) -> impl Iterator<Item = &'static String> + use<> {
        static BESIDE_A_BODY: LazyLock<HashMap<&str, BTreeSet<String>>> = LazyLock::new(|| {
            routes().filter_map(|route| Some((route.operation, route.about.query_fields()?))).collect()
        });
        let names = if self.method == Method::GET { self.input_fields() } else { BESIDE_A_BODY.get(self.operation) };
        names.into_iter().flatten()
    }

    fn unread_parameters(&self, request: &Request) -> BTreeSet<String> {
        if request.query.is_empty() {
            return BTreeSet::new();
        }
        let given: Vec<(String, String)> = serde_urlencoded::from_str(&request.query).unwrap_or_default();
        given.into_iter().map(|(name, _)| name).filter(|name| !self.reads_parameter(name)).collect()
    }

    /// SCIM's names have no case, and its writes take a query too.
    fn reads_parameter(&self, name: &str) -> bool {
        if self.api != Api::Scim {
            return self.parameters().any(|known| known == name);
        }
        let is_about_resources = ["/Users", "/Groups"].iter().any(|part| self.path.contains(part));
        let chosen = SCIM_PROJECTION.iter().filter(|_| is_about_resources && self.method != Method::DELETE);
        let known = self.parameters().map(String::as_str).chain(chosen.copied()).chain([ENTRA_FLAG]);
        known.into_iter().any(|known| known.eq_ignore_ascii_case(name))
    }

    /// A route that takes a body refuses its unknown fields itself.
    fn unread_fields(&self, request: &Request) -> BTreeSet<String> {
        let takes_no_body = self.method == Method::GET || self.input_fields().is_none();
        if !takes_no_body || request.body.as_ref().is_ok_and(Vec::is_empty) {
            return BTreeSet::new();
        }
        request.json::<Object>().unwrap_or_default().into_iter().map(|(name, _)| name).collect()
    }

    fn hint(&self, name: &str) -> String {
        let all: Vec<_> = self.parameters().map(|known| format!("`{known}`")).collect();
        match self.parameters().min_by_key(|known| distance(known, name)) {
            Some(nearest) if distance(nearest, name) <= MAX_SLIPS => format!("did you mean `{nearest}`?"),
            Some(_) => format!("this route takes {}", all.join(", ")),
            None => "this route takes none".to_owned(),
        }
    }
}

fn distance(known: &str, given: &str) -> usize {
    let given: String = given.chars().take(MAX_NAME_CHARS).collect();
    strsim::damerau_levenshtein(&known.to_lowercase(), &given.to_lowercase())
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
