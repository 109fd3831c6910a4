//! Search: the same question for each known subject, resource or action in turn.

use std::collections::BTreeSet;

use base64::{Engine as _, engine::general_purpose::URL_SAFE_NO_PAD};
use serde::Deserialize;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use tiergate_policies::{Action, Question};
use tokio::task::block_in_place;

use super::{GivenAction, decide, native, read};
use crate::{ApiError, Call, Reply};

const DEFAULT_LIMIT: usize = 100;
const MAX_LIMIT: usize = 1000;
/// A page ends after this many candidates, however few of them were allowed.
const MAX_TRIED: usize = 5000;

#[derive(Clone, Copy, Debug)]
enum Sought {
    Subject,
    Resource,
    Action,
}

#[derive(Deserialize)]
struct Paged {
    page: Option<Page>,
}

#[derive(Default, Deserialize)]
struct Page {
    /// Drafts of the specification used the second name.
    #[serde(alias = "next_token")]
    token: Option<String>,
    limit: Option<usize>,
}

pub async fn subjects(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    block_in_place(|| search(call, Sought::Subject))
}

pub async fn resources(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    block_in_place(|| search(call, Sought::Resource))
}

pub async fn actions(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    block_in_place(|| search(call, Sought::Action))
}

fn search(call: &mut Call<'_>, sought: Sought) -> Result<Reply, ApiError> {
    let (namespace, mut given, Paged { page }) = read(call)?;
    match sought {
        Sought::Subject => given.subject.iter_mut().for_each(|party| party.id = Some(String::new())),
        Sought::Resource => given.resource.iter_mut().for_each(|party| party.id = Some(String::new())),
        Sought::Action => given.action = Some(GivenAction { name: String::new(), properties: None }),
    }
    let (pattern, page) = (given.into_question(namespace)?, page.unwrap_or_default());
    let limit = page.limit.filter(|limit| *limit > 0).unwrap_or(DEFAULT_LIMIT).min(MAX_LIMIT);
    let seal = seal(sought, &pattern);
    let after = page.token.filter(|token| !token.is_empty()).map(|token| open_token(&token, &seal)).transpose()?;

    let candidates = candidates(call, sought, &pattern);
    let rest = candidates.iter().filter(|id| after.as_ref().is_none_or(|after| *id > after));
    let (mut results, mut last_tried, mut next_token) = (Vec::new(), "", String::new());
    for (tried, id) in rest.enumerate() {
        let (question, result) = fill(sought, &pattern, id);
        let allowed = decide(call, question).ok().filter(|record| record.decision.is_allow());
        if tried == MAX_TRIED || (allowed.is_some() && results.len() == limit) {
            next_token = URL_SAFE_NO_PAD.encode([&seal, last_tried.as_bytes()].concat());
            break;
        }
        results.extend(allowed.is_some().then_some(result));
        call.also.extend(allowed);
        last_tried = id;
    }
    Ok(Reply::ok(json!({ "page": { "next_token": next_token, "count": results.len() }, "results": results })))
}

fn candidates(call: &Call<'_>, sought: Sought, pattern: &Question) -> BTreeSet<String> {
    let access = call.store.index().read();
    let party = match sought {
        Sought::Subject => Some(&pattern.subject),
        Sought::Resource => Some(&pattern.resource),
        Sought::Action => None,
    };
    match (access.engine().applications().filter(|_| !pattern.namespace.is_empty()), party) {
        (Some(all), Some(party)) => all.ids(pattern.type_of(party)).map(str::to_owned).collect(),
        (Some(all), None) => all.actions(&pattern.namespace).into_iter().map(str::to_owned).collect(),
        (None, Some(party)) => native::ids(&access, &party.kind),
        (None, None) => Action::ALL.iter().map(ToString::to_string).collect(),
    }
}

/// The question for one candidate, and how it is shown if allowed.
fn fill(sought: Sought, pattern: &Question, id: &str) -> (Question, Value) {
    let mut question = pattern.clone();
    let (blank, result) = match sought {
        Sought::Subject => (&mut question.subject.id, json!({ "type": pattern.subject.kind, "id": id })),
        Sought::Resource => (&mut question.resource.id, json!({ "type": pattern.resource.kind, "id": id })),
        Sought::Action => (&mut question.action, json!({ "name": id })),
    };
    id.clone_into(blank);
    (question, result)
}

/// Ties a page token to its search, whatever the order of the request's keys. It guards against a
/// mistake; a forged token only skips candidates.
fn seal(sought: Sought, pattern: &Question) -> Vec<u8> {
    let mut search = json!([format!("{sought:?}"), pattern]);
    search.sort_all_objects();
    Sha256::digest(search.to_string()).into_iter().take(8).collect()
}

fn open_token(token: &str, seal: &[u8]) -> Result<String, ApiError> {
    let after =
        URL_SAFE_NO_PAD.decode(token).ok().and_then(|bytes| String::from_utf8(bytes.strip_prefix(seal)?.to_vec()).ok());
    after.ok_or_else(|| {
        ApiError::invalid("`page.token` is not from this search; keep the request the same between pages")
    })
}
