//! Stops a token that is not authentic, or has expired. A cached decision is taken up here.

use super::{Case, Check, Judge};

#[derive(Clone, Copy)]
pub struct Authenticate;

impl Check for Authenticate {
    fn passes(self, judge: &Judge, case: &mut Case) -> bool {
        case.recall(judge);
        case.unless_remembered(judge).is_none_or(|open| open.inquiry.is_authentic())
    }
}
