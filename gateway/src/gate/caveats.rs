//! Finds the resource, and runs the token's own checks against the call.

use super::{Judge, check::Check, judge::Case};

#[derive(Clone, Copy)]
pub struct Caveats;

impl Check for Caveats {
    fn passes(self, judge: &Judge, case: &mut Case) -> bool {
        let Some(open) = case.unless_remembered(judge) else { return true };
        if open.resource.is_none() {
            open.resource = judge.index.read().resource(&open.target, open.now, &mut open.basis);
        }
        open.resource.as_ref().is_some_and(|resource| open.inquiry.passes_caveats(resource))
    }
}
