//! How far one opening reaches: to a role's members, a workspace's documents, and the heirs of a document.

use std::collections::BTreeSet;

use tiergate_policies::{
    Action, DocId, DocKind, GrantArguments, GrantScope, Grantee, Right, Subject, SubjectKind, TierScope, WorkspaceId,
};
use tiergate_store::Document;

use super::{Opening, Search};
use crate::effects::alike::one_of_each_kind;

impl Search<'_> {
    /// `opening`, and the same for each member if it is a role's. Without a policy that sees the grantee, only an
    /// anonymous member makes a difference.
    pub(super) fn with_members(&self, workspace: Option<&WorkspaceId>, opening: &Opening) -> Vec<Opening> {
        let role = opening.grantee.as_ref().and_then(Grantee::subject).filter(|id| id.kind() == SubjectKind::Role);
        let members =
            workspace.zip(role).map(|(workspace, role)| self.access.members_of(workspace, role, self.call.now));
        let sees_grants = self.access.policies_single_out(Action::AccessWiden.as_str());
        let members = members.into_iter().flatten().filter(|member| sees_grants || **member == Subject::anonymous());
        let of_members =
            members.map(|member| Opening { grantee: Some(Grantee::Subject(member.clone())), ..opening.clone() });
        std::iter::once(opening.clone()).chain(of_members).collect()
    }

    pub(super) fn on_resource(&mut self, resource: &GrantScope, opening: &Opening) {
        match resource {
            GrantScope::Workspace(id) => self.on_workspace(id, opening),
            GrantScope::Doc(id) => {
                let doc = self.found.planned.get(id).or_else(|| self.access.document(id, self.call.now)).cloned();
                let Some(doc) = doc else { return };
                for opening in self.with_members(doc.workspace.as_ref(), opening) {
                    self.on_document(&doc, &opening);
                    self.on_heirs(&doc, &opening);
                }
            }
        }
    }

    /// A blank document stands for those that the workspace will have.
    pub(super) fn on_workspace(&mut self, workspace: &WorkspaceId, opening: &Opening) {
        let mut blank =
            Document::new(DocId::generate(DocKind::Shared), Subject::nobody(), String::new(), self.call.now);
        blank.workspace = Some(workspace.clone());
        if let Some(tag) = opening.tiers.clone().into_one().filter(|tag| !blank.tiers.contains(tag)) {
            // Its place is not known. The documents that have it have been asked where they put it.
            blank.tiers = vec![tag];
        }
        let openings = self.with_members(Some(workspace), opening);
        let within = self.access.documents().values().filter(|doc| doc.workspace.as_ref() == Some(workspace));
        let live = within.filter(|doc| self.access.document(&doc.id, self.call.now).is_some());
        let docs = one_of_each_kind(self.access, workspace, live, &self.parties(&openings));
        for opening in openings {
            docs.iter().copied().chain([&blank]).for_each(|doc| self.on_document(doc, &opening));
        }
        self.found.planned.insert(blank.id.clone(), blank);
    }

    /// The documents that are shared with `source`, directly or not.
    pub(super) fn on_heirs(&mut self, source: &Document, opening: &Opening) {
        let is_near = |heir: &Document| {
            heir.owner == source.owner || (heir.workspace.is_some() && heir.workspace == source.workspace)
        };
        let mut seen = BTreeSet::new();
        let mut open = vec![(source.id.clone(), opening.clone())];
        while let Some((id, opening)) = open.pop() {
            let to_document = self.access.grant_table().to_document(&Grantee::Doc(id));
            for grant in to_document.filter(|grant| grant.is_current(self.call.now)) {
                let GrantScope::Doc(id) = &grant.resource else { continue };
                let Some(heir) = self.access.document(id, self.call.now) else { continue };
                let Some(tiers) = common(&opening.tiers, &grant.terms.tier) else { continue };
                let granted = self.opening_of(&grant.to_grant()).mode;
                let passed_on = Opening { mode: opening.mode.min(granted), tiers, ..opening.clone() };
                if !seen.insert((id, passed_on.mode, passed_on.tiers.clone())) {
                    continue;
                }
                if !is_near(heir) {
                    self.found.distant.insert(id.clone());
                }
                self.on_document(heir, &passed_on);
                open.push((id.clone(), passed_on));
            }
        }
    }

    pub(super) fn on_document(&mut self, doc: &Document, opening: &Opening) {
        for tag in doc.tiers.iter().filter(|tag| opening.tiers.covers(tag)) {
            let grant = GrantArguments {
                to: opening.grantee.clone(),
                invitee_domain: opening.invitee_domain.clone(),
                mode: Some(Right::Mode(opening.mode)),
                role: None,
                ownership: false,
                tiers: vec![TierScope::One(tag.clone())],
                expires_at: opening.expires_at,
                reason: opening.reason.clone(),
            };
            self.found.tiers.push((doc.id.clone(), tag.clone(), grant));
        }
    }
}

/// The tiers that both scopes cover.
fn common(one: &TierScope, other: &TierScope) -> Option<TierScope> {
    match one {
        TierScope::All => Some(other.clone()),
        TierScope::One(tag) => other.covers(tag).then(|| one.clone()),
    }
}
