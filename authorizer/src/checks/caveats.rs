//! Finds the resource, and runs the token's own checks against the call.

use super::{Case, Check, Judge};

#[derive(Clone, Copy)]
pub struct Caveats;

impl Check for Caveats {
    fn passes(self, judge: &Judge, case: &mut Case) -> bool {
        let Some(open) = case.unless_remembered(judge) else { return true };
        // A tool that the gateway does not have is as absent as a document that it does not have.
        if open.resource.is_none() && open.ask.tool().is_none_or(|name| judge.tools.0.contains_key(&name)) {
            open.resource = judge.index.read().resource(&open.ask.target, open.now, &mut open.basis);
        }
        open.resource.as_ref().is_some_and(|resource| open.inquiry.passes_caveats(&open.ask, resource))
    }
}
