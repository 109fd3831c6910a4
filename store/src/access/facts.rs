//! Looks up the facts for one call.

use std::collections::BTreeMap;

use tiergate_policies::{
    Credential, DocFacts, Facts, GrantScope, HeldGrant, Holder, ResourceFacts, Revoked, Subject, SubjectKind, Target,
    Timestamp, WorkspaceFacts, WorkspaceId, capability::Capability,
};

use super::{Access, Basis, Document, PolicyVersion, change::POLICY_VERSIONS};

impl Access {
    pub fn revoked(&self, token: &Capability, basis: &mut Basis) -> Option<Revoked> {
        let root = &token.claims.root;
        let subjects = || std::iter::once(&root.subject).chain(&token.claims.agent);
        subjects().for_each(|subject| basis.rests_on(subject.as_str()));
        token.block_ids.iter().for_each(|id| basis.rests_on(id.as_str()));

        // The version is exact. The time covers a token from a future that a restore took back.
        let mut revocations = subjects().filter_map(|subject| self.revoked_subjects.get(subject));
        let is_gone = root.subject.kind() == SubjectKind::User && !self.users.contains_key(&root.subject);
        if is_gone
            || revocations.any(|(version, at)| root.access_version < *version || root.issued_at < at.whole_second())
        {
            return Some(Revoked::Subject);
        }
        let mut scopes = token.block_ids.iter().filter_map(|id| self.revoked_tokens.get(id)).flatten();
        scopes.any(|whose| whose.as_ref().is_none_or(|subject| *subject == root.subject)).then_some(Revoked::Token)
    }

    /// `None` if the target does not exist.
    pub fn resource(&self, target: &Target, now: Timestamp, basis: &mut Basis) -> Option<ResourceFacts> {
        match target {
            Target::System => Some(ResourceFacts::System),
            Target::Unknown => None,
            Target::Policy(version) => {
                basis.rests_on(POLICY_VERSIONS);
                let PolicyVersion { author, was_active, .. } = self.policies.get(version)?;
                Some(ResourceFacts::Policy { version: *version, author: author.clone(), was_active: *was_active })
            }
            Target::Subject(subject) => {
                basis.rests_on(subject.as_str());
                let exists = subject.kind() == SubjectKind::Service || self.users.contains_key(subject);
                exists.then(|| ResourceFacts::Subject(subject.clone()))
            }
            Target::Workspace(id) => self.workspace_facts(id, basis).map(ResourceFacts::Workspace),
            Target::Doc(id) => {
                basis.rests_on(id.as_str());
                self.doc_facts(self.document(id, now)?, basis).map(ResourceFacts::Doc)
            }
            Target::Tier(id, tag) => {
                basis.rests_on(id.as_str());
                let doc = self.document(id, now).filter(|doc| doc.tiers.contains(tag))?;
                Some(ResourceFacts::Tier(self.doc_facts(doc, basis)?, tag.clone()))
            }
        }
    }

    pub fn doc_facts(&self, doc: &Document, basis: &mut Basis) -> Option<DocFacts> {
        basis.ends_at(doc.expires_at);
        let workspace = match &doc.workspace {
            Some(id) => Some(self.workspace_facts(id, basis)?),
            None => None,
        };
        let (doc_type, labels) = (doc.doc_type.clone(), doc.labels.clone());
        Some(DocFacts { id: doc.id.clone(), owner: doc.owner.clone(), doc_type, labels, workspace })
    }

    fn workspace_facts(&self, id: &WorkspaceId, basis: &mut Basis) -> Option<WorkspaceFacts> {
        basis.rests_on(id.as_str());
        self.workspaces.get(id).map(|workspace| WorkspaceFacts { id: id.clone(), owner: workspace.owner.clone() })
    }

    /// Adds to `resource` every subject that a policy can reach from the call, with roles and grants.
    pub fn facts(&self, caller: &Credential, resource: ResourceFacts, now: Timestamp, basis: &mut Basis) -> Facts {
        let (doc, workspace) = (resource.doc(), resource.workspace());
        let scopes =
            [doc.map(|d| GrantScope::Doc(d.id.clone())), workspace.map(|w| GrantScope::Workspace(w.id.clone()))];
        let acted_on = match &resource {
            ResourceFacts::Subject(subject) | ResourceFacts::Policy { author: subject, .. } => Some(subject),
            _ => None,
        };
        let others = [caller.delegator(), doc.map(|d| &d.owner), workspace.map(|w| &w.owner), acted_on];

        let mut open: Vec<Subject> = others.into_iter().flatten().cloned().chain([caller.subject()]).collect();
        let mut holders = BTreeMap::new();
        while let Some(subject) = open.pop() {
            if holders.contains_key(&subject) {
                continue;
            }
            // A change to a role is keyed by its workspace or document, which `resource` has noted.
            if subject.kind() != SubjectKind::Role {
                basis.rests_on(subject.as_str());
            }
            let roles = workspace.and_then(|workspace| self.roles(&workspace.id).get(&subject));
            let mut holder = Holder {
                is_operator: self.users.get(&subject).is_some_and(|user| user.operator),
                delegator: caller.delegator().filter(|_| subject == caller.subject()).cloned(),
                roles: roles.into_iter().flatten().cloned().collect(),
                ..Holder::default()
            };
            for grant in scopes.iter().flatten().flat_map(|scope| self.grants_held(&subject, scope)) {
                if grant.expires_at.is_none_or(|end| now < end) {
                    basis.ends_at(grant.expires_at);
                    holder.grants.push(HeldGrant {
                        on: grant.resource.clone(),
                        tier: grant.tier.clone(),
                        mode: grant.action,
                    });
                }
            }
            open.extend(holder.roles.iter().cloned());
            holders.insert(subject, holder);
        }
        Facts { resource, holders }
    }
}
