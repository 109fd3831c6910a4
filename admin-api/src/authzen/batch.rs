//! Several evaluations in one request.

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, value::RawValue};
use tokio::task::block_in_place;

use super::{AuthzenBody, answer, evaluation, read};
use crate::{
    error::ApiError,
    handler::{Call, Reply},
};

const MAX_EVALUATIONS: usize = 1000;
const MAX_CAUSE_CHARS: usize = 300;

#[derive(Deserialize)]
struct Batch {
    /// Each is read by itself, so that a malformed one fails alone.
    evaluations: Option<Vec<Box<RawValue>>>,
    options: Option<Options>,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Options {
    evaluations_semantic: Option<Semantic>,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum Semantic {
    ExecuteAll,
    DenyOnFirstDeny,
    PermitOnFirstPermit,
}

pub async fn evaluations(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let (namespace, defaults) = read(call)?;
    let batch: Batch = call.request.json()?;
    let Some(items) = batch.evaluations.filter(|items| !items.is_empty()) else { return evaluation(call).await };
    if items.len() > MAX_EVALUATIONS {
        return Err(ApiError::invalid(format!("a request has at most {MAX_EVALUATIONS} evaluations")));
    }
    let semantic = batch.options.and_then(|options| options.evaluations_semantic);
    let stop_at = match semantic {
        None | Some(Semantic::ExecuteAll) => None,
        Some(Semantic::DenyOnFirstDeny) => Some(false),
        Some(Semantic::PermitOnFirstPermit) => Some(true),
    };
    let completed = || items.iter().map(|item| read_item(item).map(|item| item.or(&defaults)));
    let mut answers = Vec::new();
    block_in_place(|| {
        // The working group's certification demands this of a batch that asks for `execute_all`. Any other batch
        // answers such an item by itself, as clients of release 0.1.0 expect.
        if matches!(semantic, Some(Semantic::ExecuteAll)) {
            check_complete(completed())?;
        }
        for item in completed() {
            let (is_allowed, shown) = answer(call, item.and_then(|item| item.into_question(namespace)));
            answers.push(shown);
            if stop_at == Some(is_allowed) {
                break;
            }
        }
        Ok(Reply::ok_json(Value::from_iter([("evaluations", answers)])))
    })
}

fn read_item(item: &RawValue) -> Result<AuthzenBody, ApiError> {
    let invalid = |cause: String| {
        ApiError::invalid(format!("in this evaluation: {}", cause.chars().take(MAX_CAUSE_CHARS).collect::<String>()))
    };
    if !item.get().starts_with('{') {
        return Err(invalid("it must be a JSON object".into()));
    }
    let mut json = serde_json::Deserializer::from_str(item.get());
    serde_path_to_error::deserialize(&mut json).map_err(|error| invalid(error.to_string()))
}

/// Refuses the batch if an item leaves out a part for which there is no default.
fn check_complete(items: impl Iterator<Item = Result<AuthzenBody, ApiError>>) -> Result<(), ApiError> {
    match items.enumerate().find_map(|(index, item)| Some((index, item.ok()?.missing_part()?))) {
        Some((index, part)) => {
            Err(ApiError::invalid(format!("`evaluations[{index}]` has no `{part}`, and the request has no default")))
        }
        None => Ok(()),
    }
}
