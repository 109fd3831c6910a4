//! Why one subject could read one tier.

use std::collections::{BTreeSet, HashMap};

use schemars::JsonSchema;
use serde::Serialize;
use tiergate_policies::{
    Action, DocId, GrantId, GrantPath, GrantScope, Grantee, Right, Subject, TierScope, TierTag, Timestamp,
};
use tiergate_store::{Access, IndexedGrant};

use super::{conditions::Conditions, view::PossibleAction};

/// What allowed a subject's access, and what they held.
#[derive(Clone, Default, PartialEq, Serialize, JsonSchema)]
pub(super) struct Reasons {
    /// The action that was asked about. For `read`, also the reading tools that gave more than it did.
    actions: BTreeSet<Action>,
    policies: BTreeSet<String>,
    /// What the subject held, and through which roles.
    paths: Vec<GrantPath>,
    grants: Vec<GrantSummary>,
    #[serde(flatten)]
    conditions: Conditions,
}

#[derive(Clone, PartialEq, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "Granted")]
struct GrantSummary {
    id: GrantId,
    subject: Grantee,
    resource: GrantScope,
    tier: TierScope,
    action: Right,
    /// The row that made it.
    decision_id: Option<String>,
}

impl Reasons {
    /// `None` if there is no way. One way that is certain makes the access certain.
    pub fn of(ways: &[PossibleAction]) -> Option<Self> {
        let mut conditions: Conditions = ways.iter().flat_map(PossibleAction::conditions).collect();
        conditions.under_conditions = ways.iter().all(|way| !way.access.conditions.is_empty());
        Some(Self {
            actions: ways.iter().map(|way| way.action).collect(),
            policies: ways.iter().flat_map(|way| way.access.policies.clone()).collect(),
            paths: ways.first()?.access.paths.clone(),
            grants: Vec::new(),
            conditions,
        })
    }

    /// Adds the grants that lie on the paths of `subject`. `granted_in` has the row that made each grant.
    pub fn add_grants(
        &mut self,
        access: &Access,
        subject: &Subject,
        (doc, tag): (&DocId, &TierTag),
        at: Timestamp,
        granted_in: &HashMap<GrantId, u64>,
    ) {
        let is_on_a_path = |holder: &Grantee| match holder.subject() {
            Some(id) => id == subject || self.paths.iter().flat_map(|path| &path.roles).any(|role| role == id.as_str()),
            None => self.paths.iter().filter_map(first_step).any(|step| step == holder.as_str()),
        };
        let counts = |grant: &IndexedGrant| {
            grant.is_current(at)
                && (grant.terms.action == Right::ADMIN || grant.terms.tier.covers(tag))
                && is_on_a_path(&grant.subject)
        };
        let workspace = access.documents().get(doc).and_then(|doc| doc.workspace.clone());
        let scopes = std::iter::once(GrantScope::Doc(doc.clone())).chain(workspace.map(GrantScope::Workspace));
        let held = scopes.flat_map(|scope| access.grant_table().on(&scope)).filter(|grant| counts(grant));
        let summaries = held.map(|grant| GrantSummary {
            id: grant.id.clone(),
            subject: grant.subject.clone(),
            resource: grant.resource.clone(),
            tier: grant.terms.tier.clone(),
            action: grant.terms.action,
            decision_id: granted_in.get(&grant.id).map(ToString::to_string),
        });
        self.grants = summaries.collect();
    }

    /// All of `parts` together. The access is certain if it was in any of them.
    pub fn union<'a>(parts: impl Iterator<Item = &'a Self> + Clone) -> Self {
        let mut all =
            Self { conditions: parts.clone().flat_map(|part| part.conditions.pairs()).collect(), ..Self::default() };
        for part in parts {
            all.actions.extend(&part.actions);
            all.policies.extend(part.policies.iter().cloned());
            add_new(&mut all.paths, &part.paths);
            add_new(&mut all.grants, &part.grants);
            all.conditions.under_conditions &= part.conditions.under_conditions;
        }
        all
    }
}

/// The `public` or the document that a path leads through first.
fn first_step(path: &GrantPath) -> Option<&str> {
    path.holds.split_once(", through ")?.1.split(' ').next()
}

fn add_new<T: Clone + PartialEq>(all: &mut Vec<T>, more: &[T]) {
    for item in more {
        if !all.contains(item) {
            all.push(item.clone());
        }
    }
}
