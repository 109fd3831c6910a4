//! One right in a review, held against the calls that were made.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::Serialize;
use tiergate_policies::{DocId, GrantScope, Mode, Right, TierScope, TierTag, Timestamp, Tools};
use tiergate_store::Grant;

use super::{
    uses::{Use, Uses},
    workspace::WorkspaceAccess,
};
use crate::evidence::conditions::Conditions;

#[derive(Clone, Copy, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(super) enum RightKind {
    Ownership,
    Grant,
    Membership,
    Link,
}

/// An ownership, a grant, a membership or a link, with its use.
#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct ReviewedRight {
    kind: RightKind,
    /// Of the grant, or of the role.
    id: Option<String>,
    resource: GrantScope,
    tiers: BTreeSet<TierScope>,
    /// What it gives. A membership gives all that its role holds.
    actions: BTreeSet<Right>,
    /// Whether it lets its holder read content, by a mode or by a tool.
    reads_content: bool,
    expires_at: Option<Timestamp>,
    /// The last call that it covers.
    last_used_at: Option<Timestamp>,
    /// Whether it covers no call at all. Null if it reaches a tier whose calls the caller may not see.
    pub unused: Option<bool>,
    /// What the calls that it covers needed.
    used_actions: BTreeSet<Right>,
    /// Those of `actions` that no call needed in full, such as a `write` that served only to read.
    unused_actions: BTreeSet<Right>,
    #[serde(flatten)]
    pub conditions: Conditions,
}

/// A right before it is held against any call.
pub(super) struct HeldRight {
    pub kind: RightKind,
    pub id: Option<String>,
    pub resource: GrantScope,
    pub expires_at: Option<Timestamp>,
    pub gives: Vec<Reach>,
}

/// One mode or tool, on some tiers of a document or of the whole workspace.
pub(super) struct Reach {
    pub scope: GrantScope,
    pub tier: TierScope,
    pub right: Right,
    /// Earlier calls did not use it.
    pub since: Timestamp,
}

impl Reach {
    pub fn of_grant(grant: &Grant) -> Self {
        let tier = if grant.action == Right::ADMIN { TierScope::All } else { grant.tier.clone() };
        Self { scope: grant.resource.clone(), tier, right: grant.action, since: grant.created_at }
    }

    pub fn has_tier(&self, doc: &DocId, tag: &TierTag) -> bool {
        self.tier.covers(tag) && !matches!(&self.scope, GrantScope::Doc(own) if own != doc)
    }

    pub fn covers(&self, tools: &Tools, place: &Option<DocId>, used: &Use, at: Timestamp) -> bool {
        let is_there = match &self.scope {
            GrantScope::Doc(id) => place.as_ref() == Some(id),
            GrantScope::Workspace(_) => true,
        };
        let is_enough =
            self.right == used.right || self.right.mode().is_some_and(|own| own >= level(tools, used.right));
        is_there && is_enough && at >= self.since && used.tier.as_ref().is_none_or(|tag| self.tier.covers(tag))
    }

    /// Those of `uses` that it covers.
    pub fn calls<'u>(&self, tools: &Tools, uses: &'u Uses) -> Vec<(&'u Option<DocId>, &'u Use, Timestamp)> {
        let places: Vec<_> = match &self.scope {
            GrantScope::Doc(id) => Vec::from_iter(uses.by_place.get_key_value(&Some(id.clone()))),
            GrantScope::Workspace(_) => uses.by_place.iter().collect(),
        };
        let all = places.into_iter().flat_map(|(place, uses)| uses.iter().map(move |(used, at)| (place, used, *at)));
        all.filter(|(place, used, at)| self.covers(tools, place, used, *at)).collect()
    }
}

/// The weakest mode that includes `right`.
fn level(tools: &Tools, right: Right) -> Mode {
    match right {
        Right::Mode(mode) => mode,
        Right::Tool(name) => tools.0.get(&name).map_or(Mode::Write, |tool| tool.mode),
        Right::SeeAgents => Mode::Admin,
    }
}

impl HeldRight {
    pub fn of_grant(grant: &Grant) -> Self {
        Self {
            kind: RightKind::Grant,
            id: Some(grant.id.to_string()),
            resource: grant.resource.clone(),
            expires_at: grant.expires_at,
            gives: vec![Reach::of_grant(grant)],
        }
    }

    pub fn ownership(resource: GrantScope, since: Timestamp) -> Self {
        let gives = vec![Reach { scope: resource.clone(), tier: TierScope::All, right: Right::ADMIN, since }];
        Self { kind: RightKind::Ownership, id: None, resource, expires_at: None, gives }
    }

    pub fn review(&self, tools: &Tools, access: &WorkspaceAccess, uses: &Uses) -> ReviewedRight {
        let actions: BTreeSet<_> = self.gives.iter().map(|reach| reach.right).collect();
        let mut unused_actions = actions.clone();
        let mut used_actions = BTreeSet::new();
        let mut last_used_at = None;
        for reach in &self.gives {
            for (_, &Use { right: needed, .. }, at) in reach.calls(tools, uses) {
                used_actions.insert(needed);
                last_used_at = last_used_at.max(Some(at));
                // Seeing agents comes with each join, so it shows no need for `admin`.
                let needs_the_mode = needed != Right::SeeAgents && reach.right.mode() == Some(level(tools, needed));
                if needed == reach.right || needs_the_mode {
                    unused_actions.remove(&reach.right);
                }
            }
        }
        let has_hidden_calls =
            access.hidden_tiers.iter().any(|(doc, tag)| self.gives.iter().any(|reach| reach.has_tier(doc, tag)));
        if has_hidden_calls {
            unused_actions.clear();
        }
        let reads = |right: &Right| right.mode().is_some() || level(tools, *right) == Mode::Read;
        ReviewedRight {
            kind: self.kind,
            id: self.id.clone(),
            resource: self.resource.clone(),
            tiers: self.gives.iter().map(|reach| reach.tier.clone()).collect(),
            reads_content: actions.iter().any(reads),
            actions,
            expires_at: self.expires_at,
            last_used_at,
            unused: is_unused(last_used_at, has_hidden_calls),
            used_actions,
            unused_actions,
            conditions: Conditions::default(),
        }
    }
}

/// `None` if the calls that would tell are hidden.
pub(super) fn is_unused(last_used_at: Option<Timestamp>, has_hidden_calls: bool) -> Option<bool> {
    match last_used_at {
        Some(_) => Some(false),
        None => (!has_hidden_calls).then_some(true),
    }
}
