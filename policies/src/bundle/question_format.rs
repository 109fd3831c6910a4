//! Which rules fit a recorded question to the schema.
//!
//! A record must replay to the answer that it got. So a question that release 0.1.0 could not fit is still
//! read by that release's rules. The mark for those rules travels in the question's context.

use super::AuthzenQuestion;

const FIRST_FORMAT: &str = "tiergate:first-format";

impl AuthzenQuestion {
    /// For a question that release 0.1.0 recorded.
    pub(crate) fn mark_as_first_format(&mut self) {
        self.context.insert(FIRST_FORMAT.into(), true.into());
    }

    /// The first format has no `__entity`, `__extn` or `ip_address`, and `now` is never the caller's.
    pub(super) fn is_first_format(&self) -> bool {
        self.context.contains_key(FIRST_FORMAT)
    }
}
