//! Stops a token if any of its blocks, its subject, its agent, its source or its key has ended.

use tiergate_policies::{Action, Revoked};

use super::{Judge, check::Check, judge::Case};

#[derive(Clone, Copy)]
pub struct Revocation;

impl Check for Revocation {
    fn passes(self, judge: &Judge, case: &mut Case) -> bool {
        let Some(open) = case.unless_remembered(judge) else { return true };
        let Some(token) = open.credential.capability() else { return true };
        let revoked = judge.index.read().revoked(token, open.now, &mut open.basis);
        // Logging out must not take a refresh first.
        let revoked = revoked.filter(|revoked| (*revoked, open.action) != (Revoked::Claims, Action::SessionEnd));
        revoked.inspect(|revoked| open.inquiry.note_revoked(*revoked)).is_none()
    }
}
