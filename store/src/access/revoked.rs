//! Whether a token, or what it was derived from, has ended.

use tiergate_policies::{
    Author, Revoked, SourceId, SourceKind, Subject, SubjectKind, Timestamp, TokenId,
    capability::{Ancestor, Capability},
};

use super::{Access, IssuedToken, ReadSet, Source, User, change::SIGNING_KEYS};

impl Access {
    pub fn revoked(&self, token: &Capability, now: Timestamp, read_set: &mut ReadSet) -> Option<Revoked> {
        let root = &token.claims.root;
        let subjects = || std::iter::once(&root.subject).chain(&token.claims.delegate);
        subjects().for_each(|subject| read_set.rests_on(subject.as_str()));

        let user = self.users.get(&root.subject);
        let own_agent = Author::said_by(token.claims.caller().clone(), Some(&root.subject));
        if subjects().any(|subject| self.has_ended(subject, root.access_version, root.issued_at))
            || self.was_revoked(&own_agent, root.access_version, root.issued_at)
        {
            return Some(Revoked::Subject);
        }
        if let Some(id) = &root.source {
            read_set.rests_on(id.as_str());
            match self.unrevoked_source(id) {
                None if id.kind() == SourceKind::Session => return Some(Revoked::Session),
                None => return Some(Revoked::Token),
                Some(_) => {}
            }
        }
        token.block_ids.iter().for_each(|id| read_set.rests_on(id.as_str()));
        if token.block_ids.iter().any(|id| self.is_revoked(id, &root.subject)) {
            return Some(Revoked::Token);
        }
        for ancestor in self.ancestors_of(token) {
            read_set.rests_on_ancestor(ancestor);
            if self.is_ancestor_revoked(ancestor) {
                return Some(Revoked::Token);
            }
        }
        if self.is_suspended(&root.subject)
            || self.ancestors_of(token).any(|ancestor| self.is_suspended(&ancestor.subject))
        {
            return Some(Revoked::Suspended);
        }
        // Otherwise a backend could keep a token for a user, and become an operator when that user does.
        if user.is_some_and(|user| user.operator || user.auditor) && self.is_from_backend(token) {
            return Some(Revoked::Promoted);
        }
        if let Some(key) = token.key_id.and_then(|id| self.keys.get(&id)) {
            read_set.rests_on(SIGNING_KEYS);
            if key.is_retired(now) {
                return Some(Revoked::Key);
            }
            read_set.ends_at(key.retires_at);
        }
        if let Some(hour) = token.claims.agents_hour() {
            if !hour.contains(&now) {
                return Some(Revoked::AgentLifetime);
            }
            read_set.holds_within(hour);
        }
        let is_stale = token.claims_version.zip(user).is_some_and(|(version, user)| version != user.claims_version);
        is_stale.then_some(Revoked::Claims)
    }

    pub fn is_suspended(&self, subject: &Subject) -> bool {
        self.users.get(subject).is_some_and(User::is_suspended)
    }

    /// Whether a backend obtained `token`, or a credential that it is derived from.
    fn is_from_backend(&self, token: &Capability) -> bool {
        self.ancestors_of(token)
            .filter_map(|ancestor| self.services.get(&ancestor.subject))
            .any(|service| service.was_backend)
    }

    /// The credentials that obtained `token`, and those that obtained its source.
    fn ancestors_of<'a>(&'a self, token: &'a Capability) -> impl Iterator<Item = &'a Ancestor> {
        let root = &token.claims.root;
        let source = root.source.as_ref().and_then(|id| self.sources.get(id));
        root.ancestors.iter().chain(source.into_iter().flat_map(|source| &source.ancestors))
    }

    /// Whether `source` has ended with its subject or its agent, or with a credential that obtained it.
    pub fn is_cut_off(&self, source: &Source) -> bool {
        let is_agent_revoked = |agent: &Subject| {
            let own_agent = Author::said_by(agent.clone(), Some(&source.subject));
            self.has_ended(agent, source.access_version, source.created_at)
                || self.was_revoked(&own_agent, source.access_version, source.created_at)
        };
        self.has_ended(&source.subject, source.access_version, source.created_at)
            || source.consent().is_some_and(|consent| is_agent_revoked(&consent.agent))
            || source.ancestors.iter().any(|ancestor| self.is_ancestor_revoked(ancestor))
    }

    /// Whether `token` was revoked, by its own ID or with its subject.
    pub fn is_issued_token_revoked(&self, token: &IssuedToken) -> bool {
        let subject_revoked_at = self.revoked_at(&Author::said_by(token.subject.clone(), None));
        self.is_revoked(&token.token_id, &token.subject) || subject_revoked_at.is_some_and(|at| token.issued_at < at)
    }

    /// Its expiry needs no check, because what it obtained was given no later one.
    fn is_ancestor_revoked(&self, ancestor: &Ancestor) -> bool {
        self.has_ended(&ancestor.subject, ancestor.access_version, ancestor.issued_at)
            || ancestor.source.as_ref().is_some_and(|id| self.unrevoked_source(id).is_none())
            || ancestor.block_ids.iter().any(|id| self.is_revoked(id, &ancestor.subject))
    }

    fn unrevoked_source(&self, id: &SourceId) -> Option<&Source> {
        self.sources.get(id).map(AsRef::as_ref).filter(|source| source.revoked_at.is_none())
    }

    fn has_ended(&self, subject: &Subject, access_version: u64, issued_at: Timestamp) -> bool {
        (subject.kind() == SubjectKind::User && !self.users.contains_key(subject))
            || self.was_revoked(&Author::said_by(subject.clone(), None), access_version, issued_at)
    }

    /// The version is exact. The time covers a token from a future that a restore took back.
    fn was_revoked(&self, who: &Author, access_version: u64, issued_at: Timestamp) -> bool {
        self.revoked_subjects
            .get(who)
            .is_some_and(|(version, at)| access_version < *version || issued_at < at.whole_second())
    }

    pub fn revoked_at(&self, who: &Author) -> Option<Timestamp> {
        self.revoked_subjects.get(who).map(|(_, at)| *at)
    }

    pub(super) fn is_revoked(&self, block: &TokenId, subject: &Subject) -> bool {
        let mut scopes = self.revoked_tokens.get(block).into_iter().flatten();
        scopes.any(|whose| whose.as_ref().is_none_or(|whose| whose == subject))
    }
}
