//! What is left to check of a policy's scope once the policy index has found the policy.
//!
//! The index finds a policy only for a request whose parts are `in` all that its scope names. That leaves `==` and `is`.

use cedar_policy::{ActionConstraint, EntityTypeName, EntityUid, Policy, PrincipalConstraint, ResourceConstraint};

/// What one part of a request must be, besides being `in` what the scope names.
#[derive(Clone)]
enum Exactly {
    Anything,
    Entity(EntityUid),
    OfType(EntityTypeName),
}

impl Exactly {
    fn admits(&self, uid: &EntityUid) -> bool {
        match self {
            Self::Anything => true,
            Self::Entity(named) => named == uid,
            Self::OfType(named) => named == uid.type_name(),
        }
    }
}

/// The `==` and `is` of one policy's scope.
#[derive(Clone)]
pub(super) struct Scope {
    principal: Exactly,
    action: Exactly,
    resource: Exactly,
}

impl Scope {
    pub fn of(policy: &Policy) -> Self {
        let principal = match policy.principal_constraint() {
            PrincipalConstraint::Any | PrincipalConstraint::In(_) => Exactly::Anything,
            PrincipalConstraint::Eq(uid) => Exactly::Entity(uid),
            PrincipalConstraint::Is(kind) | PrincipalConstraint::IsIn(kind, _) => Exactly::OfType(kind),
        };
        let action = match policy.action_constraint() {
            ActionConstraint::Any | ActionConstraint::In(_) => Exactly::Anything,
            ActionConstraint::Eq(uid) => Exactly::Entity(uid),
        };
        let resource = match policy.resource_constraint() {
            ResourceConstraint::Any | ResourceConstraint::In(_) => Exactly::Anything,
            ResourceConstraint::Eq(uid) => Exactly::Entity(uid),
            ResourceConstraint::Is(kind) | ResourceConstraint::IsIn(kind, _) => Exactly::OfType(kind),
        };
        Self { principal, action, resource }
    }

    pub fn admits(&self, principal: &EntityUid, action: &EntityUid, resource: &EntityUid) -> bool {
        self.principal.admits(principal) && self.resource.admits(resource) && self.action.admits(action)
    }
}
