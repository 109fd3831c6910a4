//! Cursor paging. A cursor is the key of the last item shown, so it tells nothing new.

use std::{collections::BTreeMap, fmt::Display, ops::Bound, str::FromStr};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Reply, Request};
use crate::error::ApiError;

const DEFAULT_LIMIT: usize = 100;
const MAX_LIMIT: usize = 500;

#[derive(Deserialize, JsonSchema)]
pub(crate) struct Paging {
    /// The `nextCursor` of the page before.
    cursor: Option<String>,
    #[schemars(with = "Option<usize>", range(min = 1, max = MAX_LIMIT))]
    limit: Option<String>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "PageOf{T}")]
pub(crate) struct Items<T> {
    pub items: Vec<T>,
    pub next_cursor: Option<String>,
}

/// Which part of a list a request asks for.
pub(crate) struct Page<K> {
    pub after: Option<K>,
    pub limit: usize,
}

impl<K: Ord + FromStr + Display> Page<K> {
    pub fn of(request: &Request) -> Result<Self, ApiError> {
        let Paging { cursor, limit } = request.query()?;
        let limit =
            limit.map_or(Some(DEFAULT_LIMIT), |limit| limit.parse().ok()).filter(|n| (1..=MAX_LIMIT).contains(n));
        let limit = limit.ok_or_else(|| ApiError::invalid(format!("`limit` must be from 1 to {MAX_LIMIT}")))?;
        let after = cursor.map(|cursor| cursor.parse()).transpose();
        Ok(Self { after: after.map_err(|_| ApiError::invalid("`cursor` is not a `nextCursor` of this list"))?, limit })
    }

    /// The items of `all` that come after the cursor.
    pub fn rest<'a, V>(&self, all: &'a BTreeMap<K, V>) -> impl Iterator<Item = &'a V> + use<'a, K, V> {
        let from = self.after.as_ref().map_or(Bound::Unbounded, Bound::Excluded);
        all.range((from, Bound::Unbounded)).map(|(_, item)| item)
    }

    /// One page of `rest`, and the cursor of the next if there is one.
    pub fn take<T>(&self, rest: impl IntoIterator<Item = T>, key: impl Fn(&T) -> K) -> (Vec<T>, Option<String>) {
        let mut rest = rest.into_iter();
        let items: Vec<_> = rest.by_ref().take(self.limit).collect();
        let next = rest.next().and(items.last()).map(|last| key(last).to_string());
        (items, next)
    }

    pub fn reply<T: Serialize>(&self, rest: impl IntoIterator<Item = T>, key: impl Fn(&T) -> K) -> Reply {
        let (items, next) = self.take(rest, key);
        Reply::ok(Items { items, next_cursor: next })
    }
}
