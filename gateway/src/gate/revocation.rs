//! Stops a token if any of its blocks, its subject or its agent was revoked.

use super::{Judge, check::Check, judge::Case};

#[derive(Clone, Copy)]
pub struct Revocation;

impl Check for Revocation {
    fn passes(self, judge: &Judge, case: &mut Case) -> bool {
        let Some(open) = case.unless_remembered(judge) else { return true };
        let Some(token) = open.credential.capability() else { return true };
        let revoked = judge.index.read().revoked(token, &mut open.basis);
        revoked.inspect(|revoked| open.inquiry.note_revoked(*revoked)).is_none()
    }
}
