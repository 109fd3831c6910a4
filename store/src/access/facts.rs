//! Looks up the facts for one call.

use std::collections::BTreeMap;

use tiergate_policies::{
    Author, Credential, DocFacts, DocId, Facts, GrantScope, HeldGrant, Piece, ResourceFacts, Revoked, Right,
    SourceKind, Subject, SubjectFacts, SubjectKind, Target, TierScope, TierTag, Timestamp, TokenId, WorkspaceFacts,
    WorkspaceId, capability::Capability,
};

use super::{
    Access, Document, PolicyVersion, ReadSet, Source, Terms,
    change::{POLICY_VERSIONS, SIGNING_KEYS},
};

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

    /// `None` if the target does not exist.
    pub fn resource(&self, target: &Target, now: Timestamp, read_set: &mut ReadSet) -> Option<ResourceFacts> {
        match target {
            Target::System => Some(ResourceFacts::System),
            Target::Unknown => None,
            Target::Policy(version) => {
                read_set.rests_on(POLICY_VERSIONS);
                let PolicyVersion { author, was_active, .. } = self.policies.get(version)?;
                Some(ResourceFacts::Policy { version: *version, author: author.clone(), was_active: *was_active })
            }
            Target::Subject(subject) => {
                read_set.rests_on(subject.as_str());
                let exists = subject.kind() == SubjectKind::Service || self.users.contains_key(subject);
                exists.then(|| ResourceFacts::Subject(subject.clone()))
            }
            Target::Workspace(id) => self.workspace_facts(id, read_set).map(ResourceFacts::Workspace),
            Target::Doc(id) => {
                read_set.rests_on(id.as_str());
                self.doc_facts(self.document(id, now)?, read_set).map(ResourceFacts::Doc)
            }
            Target::Tier(id, tag) => {
                Some(ResourceFacts::Tier(self.doc_with_tier(id, tag, now, read_set)?, tag.clone()))
            }
            Target::Piece(id, tag, piece) => {
                // Its state decides nothing, but what a handler does with its permit depends on it.
                if let Piece::Intent { id, .. } = piece {
                    read_set.rests_on(id.as_str());
                }
                Some(ResourceFacts::Piece(self.doc_with_tier(id, tag, now, read_set)?, tag.clone(), piece.clone()))
            }
        }
    }

    fn doc_with_tier(&self, id: &DocId, tag: &TierTag, now: Timestamp, read_set: &mut ReadSet) -> Option<DocFacts> {
        read_set.rests_on(id.as_str());
        self.doc_facts(self.document(id, now).filter(|doc| doc.tiers.contains(tag))?, read_set)
    }

    pub fn doc_facts(&self, doc: &Document, read_set: &mut ReadSet) -> Option<DocFacts> {
        read_set.ends_at(doc.expires_at);
        let workspace = match &doc.workspace {
            Some(id) => Some(self.workspace_facts(id, read_set)?),
            None => None,
        };
        let doc_type = doc.doc_type.clone();
        let labels = doc.labels.clone();
        let owner = if doc.owner.kind() == SubjectKind::User { doc.owner.clone() } else { Subject::nobody() };
        Some(DocFacts {
            id: doc.id.clone(),
            name: doc.name().clone(),
            owner,
            doc_type,
            labels,
            is_frozen: doc.frozen,
            workspace,
        })
    }

    fn workspace_facts(&self, id: &WorkspaceId, read_set: &mut ReadSet) -> Option<WorkspaceFacts> {
        read_set.rests_on(id.as_str());
        self.workspaces.get(id).map(|workspace| WorkspaceFacts { id: id.clone(), owner: workspace.owner.clone() })
    }

    /// Adds to `resource` every subject that a policy can reach from the call, with roles and grants.
    pub fn facts(&self, caller: &Credential, resource: ResourceFacts, now: Timestamp, read_set: &mut ReadSet) -> Facts {
        let doc = resource.doc();
        let workspace = resource.workspace();
        let scopes =
            [doc.map(|d| GrantScope::Doc(d.id.clone())), workspace.map(|w| GrantScope::Workspace(w.id.clone()))];
        let acted_on = match &resource {
            ResourceFacts::Subject(subject) | ResourceFacts::Policy { author: subject, .. } => Some(subject),
            _ => None,
        };
        let others = [caller.delegator(), doc.map(|d| &d.owner), workspace.map(|w| &w.owner), acted_on];

        let mut open: Vec<Subject> =
            others.into_iter().flatten().cloned().chain([caller.subject()]).chain(resource.user_named()).collect();
        let mut holders = BTreeMap::new();
        while let Some(subject) = open.pop() {
            if holders.contains_key(&subject) {
                continue;
            }
            // A change to a role is keyed by its workspace or document, which `resource` has noted.
            if subject.kind() != SubjectKind::Role {
                read_set.rests_on(subject.as_str());
            }
            let roles = workspace.and_then(|workspace| self.roles(&workspace.id).get(&subject));
            let mut holder = SubjectFacts {
                is_operator: self.users.get(&subject).is_some_and(|user| user.operator),
                is_auditor: self.users.get(&subject).is_some_and(|user| user.auditor),
                tags: self.users.get(&subject).map(|user| user.tags.clone()).unwrap_or_default(),
                delegator: caller.delegator().filter(|_| subject == caller.subject()).cloned(),
                roles: roles.into_iter().flatten().cloned().collect(),
                ..SubjectFacts::default()
            };
            for grant in scopes.iter().flatten().flat_map(|scope| self.grants_held(&subject, scope)) {
                if grant.is_current(now) {
                    read_set.ends_at(grant.expires_at);
                    holder.grants.push(HeldGrant {
                        on: grant.resource.clone(),
                        tier: grant.tier.clone(),
                        right: grant.action,
                        through: Vec::new(),
                    });
                }
            }
            if let Some((doc, tag)) = doc.zip(resource.tier())
                && (subject == caller.subject() || Some(&subject) == caller.delegator())
            {
                holder.grants.extend(self.inherited(&subject, &doc.id, tag, now, read_set));
                let link = subject.as_str().parse().ok().and_then(|id| self.sources.get(&id));
                holder.grants.extend(link.into_iter().flat_map(|link| link_grants(link)));
            }
            open.extend(holder.roles.iter().cloned());
            holders.insert(subject, holder);
        }
        Facts { resource, holders }
    }
}

/// A link holds its mode on its tiers as anyone holds a grant.
fn link_grants(link: &Source) -> Vec<HeldGrant> {
    let Terms::Link { document, mode, tiers } = &link.terms else { return Vec::new() };
    let grant = |tier| HeldGrant {
        on: GrantScope::Doc(document.clone()),
        tier,
        right: Right::Mode(*mode),
        through: Vec::new(),
    };
    tiers.iter().cloned().map(TierScope::One).map(grant).collect()
}
