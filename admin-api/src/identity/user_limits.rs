//! `/users/{id}/limits`

use schemars::JsonSchema;
use serde::Serialize;
use tiergate_rooms::Allowance;
use tiergate_store::{Change, User, UserLimits};

use super::users;
use crate::{
    error::ApiError,
    handler::{Call, Reply},
};

#[derive(Serialize, JsonSchema)]
pub(crate) struct Limits {
    /// Those in force.
    limits: Allowance,
    overrides: UserLimits,
    documents: u64,
    bytes: u64,
}

fn show(call: &Call<'_>, user: &User) -> Limits {
    let documents = call.store.index().read().count_owned(&user.id);
    let bytes = call.store.usage().owned_by(&user.id);
    Limits { limits: call.rules.allowance.with(user.limits), overrides: user.limits, documents, bytes }
}

pub(crate) async fn get(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    Ok(Reply::ok(show(call, &users::named(call)?)))
}

pub(crate) async fn set(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let user = User { limits: call.request.json()?, ..users::named(call)? };
    let shown = Reply::ok(show(call, &user));
    Ok(Reply { changes: vec![Change::UpdateUser(user)], ..shown })
}
