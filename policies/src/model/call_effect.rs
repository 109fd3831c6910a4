//! What a call does, whichever route or frame it comes by.

use cedar_policy::{EntityUid, Policy};

use super::{Action, string_enum};

string_enum!(
    /// One thing that a route or a frame can do. Each declares its own, and a `forbid` of one binds them all.
    CallEffect, "effect", {
        RevealsContent = "reveals-content",
        ChangesContent = "changes-content",
        DestroysContent = "destroys-content",
        WidensAccess = "widens-access",
        MakesCredential = "makes-credential",
    }
);

impl Action {
    /// The actions that stand for an effect. The modes stand for the other two effects.
    pub const EFFECTS: [Self; 3] = [Self::ContentDestroy, Self::AccessWiden, Self::CredentialCreate];

    /// Such an action is decided beside a call's own. It needs no `permit`, and only a `forbid` stops it.
    pub fn is_effect(self) -> bool {
        Self::EFFECTS.contains(&self)
    }

    /// A policy that covers all actions does not name any.
    pub fn is_named_by(self, policy: &Policy) -> bool {
        let is_this =
            |uid: &EntityUid| uid.id().unescaped() == self.as_str() && uid.type_name().to_string() == "Action";
        policy.entity_literals().iter().any(is_this)
    }
}
