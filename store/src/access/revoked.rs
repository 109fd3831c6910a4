//! Whether a token, or what it was derived from, has ended.

use tiergate_policies::{
    Author, Revoked, SourceKind, Subject, SubjectKind, Timestamp, TokenId, capability::Capability,
};

use super::{Access, ReadSet, Source, Terms, change::SIGNING_KEYS};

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
        let mut parents: &[_] = &[];
        if let Some(id) = &root.source {
            read_set.rests_on(id.as_str());
            match self.sources.get(id).filter(|source| source.revoked_at.is_none()).map(|source| &source.terms) {
                None if id.kind() == SourceKind::Session => return Some(Revoked::Session),
                None => return Some(Revoked::Token),
                Some(Terms::ApiToken { parents: own, .. }) => parents = own,
                Some(_) => {}
            }
        }
        if token
            .block_ids
            .iter()
            .chain(parents)
            .inspect(|id| read_set.rests_on(id.as_str()))
            .any(|id| self.is_revoked(id, &root.subject))
        {
            return Some(Revoked::Token);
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

    /// Whether `source` has ended with its subject, or with the token that made it.
    pub fn is_cut_off(&self, source: &Source) -> bool {
        self.has_ended(&source.subject, source.access_version, source.created_at)
            || matches!(&source.terms, Terms::ApiToken { parents, .. } if parents.iter().any(|id| self.is_revoked(id, &source.subject)))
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

    fn is_revoked(&self, block: &TokenId, subject: &Subject) -> bool {
        let mut scopes = self.revoked_tokens.get(block).into_iter().flatten();
        scopes.any(|whose| whose.as_ref().is_none_or(|whose| whose == subject))
    }
}
