//! The tiers to which a call gives someone access: by a grant, a link, a membership, an invitation, a move, a
//! transfer or a new tier.

mod reach;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use tiergate_policies::{
    DocId, GrantArguments, GrantScope, Grantee, Mode, Right, Subject, TierScope, TierTag, Timestamp, WorkspaceId,
};
use tiergate_store::{Access, Change, Document, Grant, Invitation, Membership, Offer, Source, Terms, Workspace};

use super::alike::one_of_each_kind;
use crate::handler::Call;

/// Access that someone gets on one document.
#[derive(Clone)]
struct Opening {
    /// `None` for a link or an invitation.
    grantee: Option<Grantee>,
    invitee_domain: Option<String>,
    mode: Mode,
    tiers: TierScope,
    expires_at: Option<Timestamp>,
    reason: Option<String>,
}

impl Opening {
    fn new(mode: Mode, tiers: TierScope) -> Self {
        Self { grantee: None, invitee_domain: None, mode, tiers, expires_at: None, reason: None }
    }

    fn of_owner(owner: &Subject) -> Self {
        Self { grantee: Some(Grantee::Subject(owner.clone())), ..Self::new(Mode::Admin, TierScope::All) }
    }
}

/// The access that one call gives, tier by tier.
#[derive(Default)]
pub(super) struct Widenings {
    pub tiers: Vec<(DocId, TierTag, GrantArguments)>,
    /// The documents that are not in the index as they are to be decided on.
    pub planned: HashMap<DocId, Document>,
    /// Documents of another owner in another workspace, which the access reaches only because they name the shared one.
    pub distant: HashSet<DocId>,
}

impl Widenings {
    pub fn is_empty(&self) -> bool {
        self.tiers.is_empty()
    }
}

pub(super) fn find(call: &Call<'_>, changes: &[Change]) -> Widenings {
    let access = call.store.index().read();
    let mut search = Search { call, access: &access, found: Widenings::default() };
    for change in changes {
        match change {
            Change::AddDocument(doc) => drop(search.found.planned.insert(doc.id.clone(), doc.clone())),
            Change::AddGrant(grant) => search.grant(grant),
            Change::AddMember(membership) => search.membership(membership),
            Change::AddInvitation(invitation) => search.invitation(invitation),
            Change::PutSource(source) if access.sources().get(&source.id).is_none() => search.link(source),
            Change::UpdateDocument(doc) => search.changed_document(doc),
            Change::UpdateWorkspace(workspace) => search.changed_workspace(workspace),
            _ => {}
        }
    }
    search.found
}

struct Search<'a> {
    call: &'a Call<'a>,
    access: &'a Access,
    found: Widenings,
}

impl Search<'_> {
    /// For nobody yet. A tool counts as its mode, and the sight of agents as reading.
    fn opening_by(&self, right: Right, tiers: &TierScope) -> Opening {
        let mode = match right {
            Right::Mode(mode) => mode,
            Right::Tool(name) => self.call.rules.tools.facts.0.get(&name).map_or(Mode::Write, |tool| tool.mode),
            Right::SeeAgents => Mode::Read,
        };
        Opening::new(mode, if right == Right::ADMIN { TierScope::All } else { tiers.clone() })
    }

    fn opening_of(&self, grant: &Grant) -> Opening {
        Opening {
            grantee: Some(grant.subject.clone()),
            expires_at: grant.expires_at,
            reason: grant.reason.clone(),
            ..self.opening_by(grant.action, &grant.tier)
        }
    }

    fn current_openings(&self, resource: &GrantScope, workspace: Option<&WorkspaceId>) -> Vec<Opening> {
        let current = self.access.grant_table().on(resource).filter(|grant| grant.is_current(self.call.now));
        current.flat_map(|grant| self.with_members(workspace, &self.opening_of(&grant.to_grant()))).collect()
    }

    fn membership(&mut self, Membership { workspace, role, subject, expires_at, reason }: &Membership) {
        let own_terms = Opening {
            grantee: Some(Grantee::Subject(subject.clone())),
            expires_at: *expires_at,
            reason: reason.clone(),
            ..Opening::new(Mode::Read, TierScope::All)
        };
        self.joining(workspace, role, &own_terms);
        self.on_own_documents(workspace, &own_terms);
    }

    fn grant(&mut self, grant: &Grant) {
        let opening = self.opening_of(grant);
        self.on_resource(&grant.resource, &opening);
        if let GrantScope::Workspace(workspace) = &grant.resource {
            self.on_own_documents(workspace, &opening);
        }
    }

    /// Whoever becomes a member again gets back the documents that they own there.
    fn on_own_documents(&mut self, workspace: &WorkspaceId, tie: &Opening) {
        let Some(Grantee::Subject(member)) = &tie.grantee else { return };
        let access = self.access;
        let owned = access.ownership_prolonged(workspace, member, tie.expires_at);
        let opening = Opening { mode: Mode::Admin, tiers: TierScope::All, ..tie.clone() };
        let parties = self.parties(std::slice::from_ref(&opening));
        for doc in one_of_each_kind(access, workspace, owned.into_iter(), &parties) {
            self.on_document(doc, &opening);
        }
    }

    /// It opens what the grant or the membership that it offers would.
    fn invitation(&mut self, invitation: &Invitation) {
        let for_invitee = |opening: Opening| Opening {
            invitee_domain: Invitation::domain_of(&invitation.email),
            expires_at: invitation.access_expires_at,
            reason: invitation.reason.clone(),
            ..opening
        };
        match (&invitation.offer, &invitation.resource) {
            (Offer::Grant { action, tier }, resource) => {
                self.on_resource(resource, &for_invitee(self.opening_by(*action, tier)));
            }
            (Offer::Membership { role }, GrantScope::Workspace(workspace)) => {
                self.joining(workspace, role, &for_invitee(Opening::new(Mode::Read, TierScope::All)));
            }
            (Offer::Membership { .. }, GrantScope::Doc(_)) => {}
        }
    }

    /// What a new member gets by the grants of `role`. Those give the modes and tiers, and `own_terms` the rest.
    fn joining(&mut self, workspace: &WorkspaceId, role: &Subject, own_terms: &Opening) {
        let members = self.with_members(Some(workspace), own_terms);
        let mut by_document = BTreeMap::<_, Vec<_>>::new();
        for grant in self.access.grants_of_role(workspace, role, self.call.now) {
            let Opening { mode, tiers, .. } = self.opening_of(&grant);
            let expires_at = own_terms.expires_at.iter().chain(&grant.expires_at).min().copied();
            let of = |member: &Opening| Opening { mode, tiers: tiers.clone(), expires_at, ..member.clone() };
            match &grant.resource {
                GrantScope::Workspace(_) => self.on_workspace(workspace, &of(own_terms)),
                GrantScope::Doc(id) => by_document.entry(id.clone()).or_default().extend(members.iter().map(of)),
            }
        }

        // A role can hold a grant on each of many documents.
        let access = self.access;
        let docs: Vec<_> = by_document.keys().filter_map(|id| access.document(id, self.call.now)).collect();
        let openings_on = |doc: &Document| by_document.get(&doc.id).into_iter().flatten();
        let mut by_access = BTreeMap::<BTreeSet<_>, Vec<_>>::new();
        for doc in docs {
            openings_on(doc).for_each(|opening| self.on_heirs(doc, opening));
            let given = openings_on(doc).map(|opening| (opening.mode, &opening.tiers, opening.expires_at));
            by_access.entry(given.collect()).or_default().push(doc);
        }
        let parties = self.parties(&members);
        for docs in by_access.into_values() {
            for doc in one_of_each_kind(access, workspace, docs.into_iter(), &parties) {
                openings_on(doc).for_each(|opening| self.on_document(doc, opening));
            }
        }
    }

    /// The caller, and the subjects that get access.
    fn parties(&self, openings: &[Opening]) -> BTreeSet<Subject> {
        let grantees = openings.iter().filter_map(|opening| opening.grantee.as_ref()?.subject().cloned());
        grantees.chain([self.call.caller(), self.call.principal()]).collect()
    }

    fn link(&mut self, source: &Source) {
        let Terms::Link { document, mode, tiers } = &source.terms else { return };
        let Some(doc) = self.access.documents().get(document) else { return };
        for tiers in tiers.iter().cloned().map(TierScope::One) {
            self.on_document(doc, &Opening { expires_at: source.expires_at, ..Opening::new(*mode, tiers) });
        }
    }

    fn changed_workspace(&mut self, new: &Workspace) {
        if self.access.workspaces().get(&new.id).is_some_and(|old| old.owner != new.owner) {
            self.on_workspace(&new.id, &Opening::of_owner(&new.owner));
        }
    }

    fn changed_document(&mut self, new: &Document) {
        let Some(old) = self.access.documents().get(&new.id) else { return };
        if new.owner != old.owner {
            self.on_resource(&GrantScope::Doc(new.id.clone()), &Opening::of_owner(&new.owner));
        }
        if let Some(entered) = new.workspace.as_ref().filter(|_| new.workspace != old.workspace) {
            for opening in self.openings_of_workspace(entered, &old.owner) {
                self.on_document(old, &opening);
            }
        }
        // A grant on `*`, or one that waited for this name, opens a new tier. It is the admins' own to begin with.
        for tag in new.tiers.iter().filter(|tag| !old.tiers.contains(tag)) {
            self.found.planned.insert(new.id.clone(), new.clone());
            let scopes = [Some(GrantScope::Doc(new.id.clone())), new.workspace.clone().map(GrantScope::Workspace)];
            let openings: Vec<_> = scopes
                .iter()
                .flatten()
                .flat_map(|scope| self.current_openings(scope, new.workspace.as_ref()))
                .collect();
            for opening in
                openings.into_iter().filter(|opening| opening.mode != Mode::Admin && opening.tiers.covers(tag))
            {
                self.on_document(new, &Opening { tiers: TierScope::One(tag.clone()), ..opening });
            }
        }
    }

    /// What the owner and the grantees of `workspace` get on a document of `doc_owner` that enters it.
    fn openings_of_workspace(&self, workspace: &WorkspaceId, doc_owner: &Subject) -> Vec<Opening> {
        let mut openings = self.current_openings(&GrantScope::Workspace(workspace.clone()), Some(workspace));
        let owner = self.access.workspaces().get(workspace).map(|workspace| &workspace.owner);
        openings.extend(owner.filter(|owner| *owner != doc_owner).map(Opening::of_owner));
        openings
    }
}
