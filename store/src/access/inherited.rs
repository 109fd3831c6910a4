//! Grants that reach a subject without naming it: those to `public`, and those to another document.

use std::collections::{BTreeMap, BTreeSet};

use tiergate_policies::{DocId, GrantScope, Grantee, HeldGrant, Mode, Right, Subject, TierScope, TierTag, Timestamp};

use super::{Access, Document, IndexedGrant, ReadSet};

/// How many documents a path may lead through.
const MAX_DEPTH: usize = 10;
/// Each managed source costs an evaluation and a place in the record. Of those that offer one mode, the nearest count.
const MAX_SOURCES_OF_A_MODE: usize = 8;

/// What reaches a subject on one tier, though no grant on that document names them.
pub(super) struct Reach<'a> {
    pub grants: Vec<HeldGrant>,
    /// The policies say what these give.
    pub managed: Vec<ManagedSource<'a>>,
}

/// A document that the tier is shared with, and that the subject owns or administers.
pub(super) struct ManagedSource<'a> {
    pub source: &'a Document,
    /// The weakest mode along the way.
    pub most: Mode,
    pub through: Vec<Grantee>,
}

/// What a document's own list gives one subject, by name or by a role.
struct Share {
    /// The strongest mode that was granted on the tier.
    granted: Option<Mode>,
    is_owner_or_admin: bool,
}

impl Access {
    /// The most that can reach `subject` on one tier of `doc`, if the policies give owners and admins every tier.
    pub fn inherited(
        &self,
        subject: &Subject,
        doc: &DocId,
        tag: &TierTag,
        now: Timestamp,
        read_set: &mut ReadSet,
    ) -> Vec<HeldGrant> {
        let Reach { mut grants, managed } = self.reach(subject, doc, tag, now, read_set);
        grants.extend(managed.into_iter().map(|way| held(doc, tag, way.most, way.through)));
        grants
    }

    /// A path gives the weakest mode along it, and counts only grants that cover a tier of the same name, so that it
    /// never leads into a stricter tier.
    pub(super) fn reach(
        &self,
        subject: &Subject,
        doc: &DocId,
        tag: &TierTag,
        now: Timestamp,
        read_set: &mut ReadSet,
    ) -> Reach<'_> {
        let mut found = BTreeMap::new();
        let mut managed = Vec::new();
        let mut reached = BTreeMap::from([(doc.clone(), Mode::Write)]);
        let mut level = vec![(doc.clone(), Mode::Write, Vec::new())];
        while !level.is_empty() {
            for (id, most, path) in std::mem::take(&mut level) {
                for grant in self.grants.beyond_subjects(&GrantScope::Doc(id)) {
                    let Some(mode) = mode_on(grant, tag, now, read_set).map(|mode| mode.min(most)) else { continue };
                    let through = [path.as_slice(), std::slice::from_ref(&grant.subject)].concat();
                    let Grantee::Doc(next) = &grant.subject else {
                        found.entry((mode, true)).or_insert(through);
                        continue;
                    };
                    // A cycle, or any later way to a document, is worth following only if it is stronger.
                    if through.len() > MAX_DEPTH || reached.get(next).is_some_and(|best| *best >= mode) {
                        continue;
                    }
                    let Some(source) = self.live_document(next, now, read_set) else { continue };
                    let share = self.share(subject, source, tag, now, read_set);
                    if let Some(own) = share.granted {
                        found.entry((own.min(mode), false)).or_insert_with(|| through.clone());
                    }
                    let as_strong = managed.iter().filter(|other: &&ManagedSource<'_>| other.most >= mode);
                    if share.is_owner_or_admin && as_strong.count() < MAX_SOURCES_OF_A_MODE {
                        managed.push(ManagedSource { source, most: mode, through: through.clone() });
                    }
                    reached.insert(next.clone(), mode);
                    level.push((next.clone(), mode, through));
                }
            }
        }
        let grants = found.into_iter().map(|((mode, _), through)| held(doc, tag, mode, through)).collect();
        Reach { grants, managed }
    }

    fn share(&self, subject: &Subject, doc: &Document, tag: &TierTag, now: Timestamp, read_set: &mut ReadSet) -> Share {
        let mut names = BTreeSet::from([subject]);
        if let Some(workspace) = &doc.workspace {
            read_set.rests_on(workspace.as_str());
            names = self.with_its_roles(workspace, subject, now, read_set);
        }
        let scope = GrantScope::Doc(doc.id.clone());
        let grants = names.into_iter().flat_map(|name| self.grants.held(name, &scope));
        let mut modes: BTreeSet<_> = grants.filter_map(|grant| mode_on(grant, tag, now, read_set)).collect();
        let is_admin = modes.remove(&Mode::Admin);
        Share { granted: modes.pop_last(), is_owner_or_admin: is_admin || doc.owner == *subject }
    }
}

fn held(doc: &DocId, tag: &TierTag, mode: Mode, through: Vec<Grantee>) -> HeldGrant {
    HeldGrant { on: GrantScope::Doc(doc.clone()), tier: TierScope::One(tag.clone()), right: Right::Mode(mode), through }
}

fn mode_on(grant: &IndexedGrant, tag: &TierTag, now: Timestamp, read_set: &mut ReadSet) -> Option<Mode> {
    let terms = &grant.terms;
    let counts = grant.is_current(now) && (terms.action == Right::ADMIN || terms.tier.covers(tag));
    read_set.ends_at(terms.expires_at.filter(|_| counts));
    terms.action.mode().filter(|_| counts)
}
