//! Stops a token if any of its blocks, its subject, its agent, its source or its key has ended.

use tiergate_policies::{Action, Channel, Revoked};

use super::{Case, Check, Judge};

#[derive(Clone, Copy)]
pub struct Revocation;

impl Check for Revocation {
    fn passes(self, judge: &Judge, case: &mut Case) -> bool {
        let Some(open) = case.unless_remembered(judge) else { return true };
        let Some(token) = open.credential.capability() else { return true };
        let access = judge.index.read();
        let revoked = access.revoked(token, open.now, &mut open.basis);
        // A tab that an erased user left open must not leave their address in the log again.
        if access.alias_of(token.claims.root.subject.as_str()).is_some() {
            open.inquiry.forget_address();
        }
        // Logging out must not take a refresh first. The stock client cannot hear that it should refresh, and
        // would give up its rooms; no decision rests on the claims.
        let minds_claims = open.ask.action != Action::SessionEnd && open.channel != Channel::WebSocket;
        let revoked = revoked.filter(|revoked| minds_claims || *revoked != Revoked::Claims);
        revoked.inspect(|revoked| open.inquiry.note_revoked(*revoked)).is_none()
    }
}
