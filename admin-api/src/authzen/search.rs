//! Search: the same question for each known subject, resource or action in turn.

use std::collections::{BTreeMap, BTreeSet};

use base64::{Engine as _, engine::general_purpose::URL_SAFE_NO_PAD};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use tiergate_policies::{Action, AuthzenQuestion};
use tokio::task::block_in_place;

use super::{ActionBody, decide, error_context, native, read};
use crate::{
    error::ApiError,
    handler::{Call, Reply},
};

const DEFAULT_LIMIT: usize = 100;
const MAX_LIMIT: usize = 1000;
/// A page ends after this many candidates, however few of them were allowed.
const MAX_TRIED: usize = 5000;

#[derive(Clone, Copy, Debug)]
enum SearchKind {
    Subject,
    Resource,
    Action,
}

#[derive(Deserialize)]
struct Paged {
    page: Option<Page>,
}

#[derive(Default, Deserialize, JsonSchema)]
pub(super) struct Page {
    /// The `next_token` of the page before. Drafts of the specification used that name here too.
    #[serde(alias = "next_token")]
    token: Option<String>,
    limit: Option<usize>,
}

pub async fn subjects(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    block_in_place(|| search(call, SearchKind::Subject))
}

pub async fn resources(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    block_in_place(|| search(call, SearchKind::Resource))
}

pub async fn actions(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    block_in_place(|| search(call, SearchKind::Action))
}

fn search(call: &mut Call<'_>, sought: SearchKind) -> Result<Reply, ApiError> {
    let (namespace, mut given) = read(call)?;
    let Paged { page } = call.request.json()?;
    match sought {
        SearchKind::Subject => given.subject.iter_mut().for_each(|party| party.id = Some(String::new())),
        SearchKind::Resource => given.resource.iter_mut().for_each(|party| party.id = Some(String::new())),
        SearchKind::Action => given.action = Some(ActionBody { name: String::new(), properties: None, _object: () }),
    }
    let pattern = given.into_question(namespace)?;
    let page = page.unwrap_or_default();
    let seal = seal(sought, &pattern);
    let asked = page.limit.map(|limit| limit.min(MAX_LIMIT));
    let Bookmark(_, limit, mut after) = match page.token.filter(|token| !token.is_empty()) {
        Some(token) => Bookmark::open(&token, &seal, asked)?,
        None => Bookmark(seal.clone(), asked.unwrap_or(DEFAULT_LIMIT), None),
    };

    let mut rest = candidates(call, sought, &pattern);
    rest.retain(|id| after.as_ref().is_none_or(|after| id > after));
    let mut results = Vec::new();
    let mut next_token = String::new();
    let mut error = None;
    let mut any_decided = false;
    for (tried, id) in rest.into_iter().enumerate() {
        let (question, result) = fill(sought, &pattern, &id);
        let decided = decide(call, question).map_err(|found| error = Some(found)).ok();
        any_decided |= decided.is_some();
        let is_allowed = decided.as_ref().is_some_and(|record| record.decision.is_allow());
        if tried == MAX_TRIED || (is_allowed && results.len() == limit) {
            next_token = URL_SAFE_NO_PAD.encode(json!(Bookmark(seal, limit, after)).to_string());
            break;
        }
        let allowed = decided.and_then(|record| call.if_allowed(record));
        results.extend(is_allowed.then_some(result));
        call.also.extend(allowed);
        after = Some(id);
    }
    let mut answer = BTreeMap::from([("page", json!({ "next_token": next_token, "count": results.len() }))]);
    // If no candidate could be decided, the fault lies in the question.
    answer.extend(error.filter(|_| !any_decided).map(|error| ("context", error_context(error))));
    answer.insert("results", results.into());
    Ok(Reply::ok(answer))
}

fn candidates(call: &Call<'_>, sought: SearchKind, pattern: &AuthzenQuestion) -> BTreeSet<String> {
    let access = call.store.index().read();
    let party = match sought {
        SearchKind::Subject => Some(&pattern.subject),
        SearchKind::Resource => Some(&pattern.resource),
        SearchKind::Action => None,
    };
    match (access.engine().applications().filter(|_| !pattern.namespace.is_empty()), party) {
        (Some(all), Some(party)) => all.ids(pattern.type_of(party)).map(str::to_owned).collect(),
        (Some(all), None) => all.actions(&pattern.namespace).into_iter().map(str::to_owned).collect(),
        (None, Some(party)) => native::ids(&access, &party.kind),
        (None, None) => {
            // Like the actions on history, the built-in tools that came later are asked about by name.
            let tools = call.rules.tools.facts.0.iter();
            let tools = tools.filter(|(name, tool)| tool.is_custom || name.older_counterpart().is_none());
            Action::FIXED
                .iter()
                .copied()
                .chain(tools.map(|(name, _)| Action::Tool(*name)))
                .filter(|action| {
                    !matches!(action, Action::CustomTool | Action::DocumentExpire | Action::DocumentRedact)
                })
                .filter(|action| !action.is_effect())
                // These only add names to the answers of other calls.
                .filter(|action| !matches!(action, Action::NamesSee | Action::NamesList))
                // Applications ask about these by name. The search keeps to the actions that it has always listed.
                .filter(|action| !action.as_str().starts_with("history:"))
                .map(|action| action.to_string())
                .collect()
        }
    }
}

/// The question for one candidate, and how it is shown if allowed.
fn fill(sought: SearchKind, pattern: &AuthzenQuestion, id: &str) -> (AuthzenQuestion, Value) {
    let mut question = pattern.clone();
    let (blank, result) = match sought {
        SearchKind::Subject => (&mut question.subject.id, json!({ "type": pattern.subject.kind, "id": id })),
        SearchKind::Resource => (&mut question.resource.id, json!({ "type": pattern.resource.kind, "id": id })),
        SearchKind::Action => (&mut question.action, json!({ "name": id })),
    };
    id.clone_into(blank);
    (question, result)
}

/// Ties a page token to its search, whatever the order of the request's keys. It guards against a
/// mistake; a forged token only skips candidates.
fn seal(sought: SearchKind, pattern: &AuthzenQuestion) -> String {
    let mut search = json!([format!("{sought:?}"), pattern]);
    search.sort_all_objects();
    URL_SAFE_NO_PAD.encode(Sha256::digest(search.to_string())).chars().take(12).collect()
}

/// In a page token: the seal, the limit, and the last candidate that was tried.
#[derive(Serialize, Deserialize)]
struct Bookmark(String, usize, Option<String>);

impl Bookmark {
    fn open(token: &str, seal: &str, limit: Option<usize>) -> Result<Self, ApiError> {
        let read = URL_SAFE_NO_PAD.decode(token).ok().and_then(|bytes| serde_json::from_slice::<Self>(&bytes).ok());
        read.filter(|Self(sealed, own, _)| sealed == seal && *own == limit.unwrap_or(*own).min(MAX_LIMIT)).ok_or_else(
            || ApiError::invalid("`page.token` is not from this search; keep the request the same between pages"),
        )
    }
}
