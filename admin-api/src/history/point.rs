//! How a caller names a point in a tier's past.

use tiergate_audit::Row;
use tiergate_policies::Timestamp;

use crate::error::ApiError;

/// The content at a point has every edit that was stored up to it, and at it.
#[derive(Clone, Copy)]
pub(super) enum Point {
    Decision(u64),
    Time(Timestamp),
    Latest,
}

impl Point {
    /// `field` names the input, for an error.
    pub fn read(field: &str, text: &str) -> Result<Self, ApiError> {
        if text == "latest" {
            return Ok(Self::Latest);
        }
        // In a query, an offset's `+` that is not escaped arrives as a space.
        let time = || text.parse().or_else(|_| text.replace(' ', "+").parse()).ok().map(Self::Time);
        decision_id(text).map(Self::Decision).or_else(time).ok_or_else(|| {
            ApiError::invalid(format!(
                "`{field}` must be a decision ID of this tier, an RFC 3339 time such as 2030-01-31T12:00:00Z, or `latest`"
            ))
        })
    }

    pub fn is_before(self, row: &Row) -> bool {
        match self {
            Self::Decision(id) => id < row.id,
            Self::Time(time) => time < row.time,
            Self::Latest => false,
        }
    }
}

pub(super) fn decision_id(text: &str) -> Option<u64> {
    let id = text.parse::<i64>().ok().filter(|_| text.bytes().all(|byte| byte.is_ascii_digit()));
    id.map(i64::cast_unsigned)
}
