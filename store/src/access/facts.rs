//! Looks up the facts for one call.

use std::collections::BTreeMap;

use tiergate_policies::{
    AccessRequest, Credential, CredentialKind, DocFacts, DocId, Facts, GrantScope, HeldGrant, Inheritance, Piece,
    ResourceFacts, Right, SessionFacts, SourceKind, Subject, SubjectFacts, SubjectKind, Target, TierScope, TierTag,
    Timestamp, WorkspaceFacts, WorkspaceId,
};

use super::{Access, Document, PolicyVersion, ReadSet, Source, Terms, change::POLICY_VERSIONS};

impl Access {
    /// `None` if the target does not exist.
    pub fn resource(&self, target: &Target, now: Timestamp, read_set: &mut ReadSet) -> Option<ResourceFacts> {
        match target {
            Target::System => Some(ResourceFacts::System),
            Target::Unknown => None,
            Target::Policy(version) => {
                read_set.rests_on(POLICY_VERSIONS);
                let PolicyVersion { author, was_active, tests, .. } = self.policies.get(version)?;
                Some(ResourceFacts::Policy {
                    version: *version,
                    author: author.clone(),
                    was_active: *was_active,
                    tests: *tests,
                })
            }
            Target::Subject(subject) => {
                read_set.rests_on(subject.as_str());
                let exists = subject.kind() == SubjectKind::Service || self.users.contains_key(subject);
                exists.then(|| ResourceFacts::Subject(subject.clone()))
            }
            Target::Workspace(id) => self.workspace_facts(id, read_set).map(ResourceFacts::Workspace),
            Target::Doc(id) => self.doc_facts(self.live_document(id, now, read_set)?, read_set).map(ResourceFacts::Doc),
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
        self.doc_facts(self.live_document(id, now, read_set).filter(|doc| doc.tiers.contains(tag))?, read_set)
    }

    pub fn doc_facts(&self, doc: &Document, read_set: &mut ReadSet) -> Option<DocFacts> {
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
            is_frozen_by_operator: doc.frozen_by_operator,
            workspace,
            tiers: doc.order().to_vec(),
            attributes: doc.attributes.clone(),
            expires_at: doc.expires_at,
        })
    }

    fn workspace_facts(&self, id: &WorkspaceId, read_set: &mut ReadSet) -> Option<WorkspaceFacts> {
        read_set.rests_on(id.as_str());
        self.workspaces.get(id).map(|workspace| WorkspaceFacts { id: id.clone(), owner: workspace.owner.clone() })
    }

    /// All that a policy can read about `request`, whose target is `resource`.
    pub fn facts_of_request(
        &self,
        caller: &Credential,
        request: &AccessRequest,
        resource: ResourceFacts,
        now: Timestamp,
        read_set: &mut ReadSet,
    ) -> Facts {
        let given = request.arguments.as_ref().and_then(|given| given.session.clone());
        let session = given.unwrap_or_else(|| self.session_of(caller));
        let mut facts = self.facts_in_session(caller, session, resource, now, read_set);
        self.add_arguments(&mut facts, caller, request, now, read_set);
        if let Some(run) = request.arguments.as_ref().and_then(|given| given.run.as_deref()) {
            facts.run = Some(run.clone());
        }
        facts
    }

    /// The same for a request with no arguments.
    pub fn facts(&self, caller: &Credential, resource: ResourceFacts, now: Timestamp, read_set: &mut ReadSet) -> Facts {
        self.facts_in_session(caller, self.session_of(caller), resource, now, read_set)
    }

    fn facts_in_session(
        &self,
        caller: &Credential,
        session: SessionFacts,
        resource: ResourceFacts,
        now: Timestamp,
        read_set: &mut ReadSet,
    ) -> Facts {
        let mut facts = Facts { session, ..self.direct_facts(caller, resource, now, read_set) };
        self.add_run(&mut facts, caller, read_set);
        self.use_tags_of_login(&mut facts, caller);
        for principal in std::iter::once(caller.subject()).chain(caller.delegator().cloned()) {
            self.add_indirect_grants(&mut facts, caller, &principal, now, read_set);
        }
        if caller.subject().kind() == SubjectKind::Agent {
            facts.open_to = self.resource_open_to(&facts.resource, now, read_set);
        }
        facts
    }

    /// `resource`, and every subject that a policy can reach from the call, with the grants that name them.
    pub(super) fn direct_facts(
        &self,
        caller: &Credential,
        resource: ResourceFacts,
        now: Timestamp,
        read_set: &mut ReadSet,
    ) -> Facts {
        let acted_on = match &resource {
            ResourceFacts::Subject(subject) | ResourceFacts::Policy { author: subject, .. } => Some(subject),
            _ => None,
        };
        let owners = [resource.doc().map(|doc| &doc.owner), resource.workspace().map(|workspace| &workspace.owner)];
        let others = owners.into_iter().chain([caller.delegator(), acted_on]).flatten().cloned();
        let subjects = others.chain([caller.subject()]).chain(resource.user_named()).collect();

        let mut facts = Facts::new(resource, BTreeMap::new());
        self.add_subjects(&mut facts, subjects, now, read_set);
        if let Some(own) = facts.holders.get_mut(&caller.subject()) {
            own.delegator = caller.delegator().cloned();
        }
        facts
    }

    /// Adds these subjects and all of their roles.
    pub(super) fn add_subjects(
        &self,
        facts: &mut Facts,
        mut open: Vec<Subject>,
        now: Timestamp,
        read_set: &mut ReadSet,
    ) {
        while let Some(subject) = open.pop() {
            if !facts.holders.contains_key(&subject) {
                let found = self.subject_facts(&subject, &facts.resource, now, read_set);
                open.extend(found.roles.iter().cloned());
                facts.holders.insert(subject, found);
            }
        }
    }

    fn subject_facts(
        &self,
        subject: &Subject,
        resource: &ResourceFacts,
        now: Timestamp,
        read_set: &mut ReadSet,
    ) -> SubjectFacts {
        // A change to a role is keyed by its workspace or document, which `resource` has noted.
        if subject.kind() != SubjectKind::Role {
            read_set.rests_on(subject.as_str());
        }
        let user = self.users.get(subject);
        let service = self.services.get(subject);
        let attributes = user.map(|user| &user.attributes).or(service.map(|service| &service.attributes));
        let roles = resource.workspace().map(|workspace| self.current_roles(&workspace.id, subject, now, read_set));
        let mut facts = SubjectFacts {
            is_operator: user.is_some_and(|user| user.operator),
            is_auditor: user.is_some_and(|user| user.auditor),
            is_backend: service.is_some_and(|service| service.backend),
            is_directory: service.is_some_and(|service| service.directory),
            tags: user.map(|user| user.tags.clone()).unwrap_or_default(),
            attributes: attributes.cloned().unwrap_or_default(),
            roles: roles.into_iter().flatten().cloned().collect(),
            ..SubjectFacts::default()
        };
        let scopes = [
            resource.doc().map(|doc| GrantScope::Doc(doc.id.clone())),
            resource.workspace().map(|workspace| GrantScope::Workspace(workspace.id.clone())),
        ];
        let grants = scopes.iter().flatten().flat_map(|scope| self.grants.held(subject, scope));
        for grant in grants.filter(|grant| grant.is_current(now)) {
            read_set.ends_at(grant.terms.expires_at);
            facts.grants.push(HeldGrant {
                on: grant.resource.clone(),
                tier: grant.terms.tier.clone(),
                right: grant.terms.action,
                through: Vec::new(),
            });
        }
        facts
    }

    /// What reaches `principal` on a tier by `public`, by another document, or by being a link.
    fn add_indirect_grants(
        &self,
        facts: &mut Facts,
        caller: &Credential,
        principal: &Subject,
        now: Timestamp,
        read_set: &mut ReadSet,
    ) {
        let Some((doc, tag)) = facts.resource.doc().zip(facts.resource.tier()) else { return };
        let reach = self.reach(principal, &doc.id, tag, now, read_set);
        let link = principal.as_str().parse().ok().and_then(|id| self.sources.get(&id));
        if let Some(own) = facts.holders.get_mut(principal) {
            own.grants.extend(reach.grants);
            own.grants.extend(link.into_iter().flat_map(|link| link_grants(link)));
        }
        for managed in reach.managed {
            let Some(source) = self.doc_facts(managed.source, read_set) else { continue };
            let mut source = self.direct_facts(caller, ResourceFacts::Tier(source, tag.clone()), now, read_set);
            source.session = facts.session.clone();
            self.use_tags_of_login(&mut source, caller);
            let holder = principal.clone();
            facts.inheritances.push(Inheritance { holder, most: managed.most, through: managed.through, source });
        }
    }

    /// It rests on the token's source, which the revocation check notes in the read set.
    pub fn session_of(&self, caller: &Credential) -> SessionFacts {
        let source = caller.capability().and_then(|token| token.claims.root.source.as_ref());
        let kind = match source.map(|id| id.kind()) {
            Some(SourceKind::Session) => CredentialKind::Session,
            // A consent lasts as an API token does, so the rules about those bind it too.
            Some(SourceKind::ApiToken | SourceKind::Consent) => CredentialKind::ApiToken,
            Some(SourceKind::Jwt) => CredentialKind::Jwt,
            Some(SourceKind::Link) => CredentialKind::Link,
            None if caller.capability().is_some() => CredentialKind::Biscuit,
            None => CredentialKind::None,
        };
        SessionFacts { kind, login: source.and_then(|id| self.sources.get(id)?.login.clone()) }
    }

    /// A stronger login elsewhere must not count for this token.
    fn use_tags_of_login(&self, facts: &mut Facts, caller: &Credential) {
        let Some(user) = caller.capability().and_then(|token| self.users.get(&token.claims.root.subject)) else {
            return;
        };
        let Some((identity, own)) = user.identity.as_ref().zip(facts.holders.get_mut(&user.id)) else { return };
        own.tags.retain(|name, _| !identity.login_tags.contains(name));
        own.tags.extend(facts.session.login.iter().flat_map(|login| login.tags.clone()));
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
