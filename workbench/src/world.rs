//! A test's `given`, as the access index of a gateway that runs in memory.
//!
//! Calls are made with real tokens and go through the server's own checks.

use std::{collections::BTreeSet, sync::Arc};

use tiergate_authorizer::{Authorizer, Caller, PresentedToken};
use tiergate_policies::{
    AccessRequest, Action, AuthzenQuestion, Channel, Decision, Engine, GrantId, GrantScope, Grantee, Origin, SourceId,
    Subject, SubjectKind, Target, TierScope, TierTag, Timestamp, Tool, Tools,
    capability::{AGENT_LIFETIME, Biscuits, CaveatSet, RateClass, RootClaims},
};
use tiergate_store::{
    Access, AccessIndex, Change, Document, Grant, Membership, PolicyVersion, Source, Terms, User, Workspace,
};

use crate::cases::{Caveats, Context, Given, TestCaller};

/// 2030-01-01T12:00:00Z. A test that names no time must not depend on when it is run.
const DEFAULT_NOW: Timestamp = Timestamp::from_millis(1_893_499_200_000);

/// An authorizer over what a test gives.
pub struct TestWorld {
    pub authorizer: Authorizer,
    now: Timestamp,
    origin: Origin,
}

impl TestWorld {
    /// Whatever a test names must be given, or a slip of the keyboard would pass as a denial.
    pub fn new(engine: &Arc<Engine>, givens: [&Given; 2], context: &Context) -> Result<Self, String> {
        let now = context.now.unwrap_or(DEFAULT_NOW);
        let mut changes = users(givens, now);
        for given in givens {
            describe(given, now, &mut changes)?;
        }
        changes.push(Change::Activate(Arc::clone(engine)));
        let index = Arc::new(AccessIndex::new(Access::at_version(0)));
        index.apply(changes);

        let mut tools = Tools::default();
        for (name, given) in givens.iter().flat_map(|given| &given.tools) {
            tools.0.insert(
                *name,
                Tool { mode: given.mode, op_kinds: Vec::new(), needs_confirmation: given.needs_confirmation },
            );
        }
        let ip = context.ip.unwrap_or([127, 0, 0, 1].into());
        let channel = context.channel.unwrap_or(Channel::Rest);
        let world = Self {
            authorizer: Authorizer::new(index, Biscuits::generate(1).0, Arc::new(tools)),
            now,
            origin: Origin { ip, channel },
        };
        for given in givens {
            let homes = given.documents.values().filter_map(|doc| doc.workspace.clone().map(GrantScope::Workspace));
            let holders = given.grants.iter().filter_map(|grant| {
                if let Grantee::Doc(id) = &grant.subject { Some(GrantScope::Doc(id.clone())) } else { None }
            });
            for resource in homes.chain(holders).chain(given.grants.iter().map(|grant| grant.resource.clone())) {
                world.check_given(&resource.into())?;
            }
            for link in given.links.values() {
                link.tiers
                    .iter()
                    .try_for_each(|tag| world.check_given(&Target::Tier(link.document.clone(), tag.clone())))?;
            }
        }
        world.check_roles(givens)?;
        for grant in givens.iter().flat_map(|given| &given.grants) {
            match (&grant.resource, &grant.tier) {
                (GrantScope::Doc(doc), TierScope::One(tag)) => {
                    world.check_given(&Target::Tier(doc.clone(), tag.clone()))?
                }
                (_, TierScope::One(tag)) => world.check_tier(tag)?,
                _ => {}
            }
        }
        Ok(world)
    }

    fn check_roles(&self, givens: [&Given; 2]) -> Result<(), String> {
        let workspaces = || givens.iter().flat_map(|given| &given.workspaces);
        let names = workspaces().flat_map(|(_, workspace)| workspace.roles.keys());
        let declared: BTreeSet<_> = names.filter_map(|name| Subject::with_prefix("role:", name).ok()).collect();
        let members = workspaces().flat_map(|(_, workspace)| workspace.roles.values().flatten());
        let mut named =
            members.chain(givens.iter().flat_map(|given| &given.grants).filter_map(|grant| grant.subject.subject()));
        if let Some(stray) = named.find(|subject| subject.kind() == SubjectKind::Role && !declared.contains(subject)) {
            return Err(format!("{stray} is not in `given`"));
        }
        let access = self.authorizer.index.read();
        for (workspace, _) in workspaces() {
            let roles = access.roles(workspace);
            if let Some((subject, role)) = roles.iter().find_map(|(subject, held)| Some((subject, held.first()?))) {
                let any = Membership { workspace: workspace.clone(), role: role.clone(), subject: subject.clone() };
                if !any.nests_within_limit(roles) {
                    return Err(format!("the roles of {workspace} make a cycle, or too long a chain"));
                }
            }
        }
        Ok(())
    }

    fn check_tier(&self, tag: &TierTag) -> Result<(), String> {
        let is_known = TierTag::standard().contains(tag)
            || self.authorizer.index.read().documents().values().any(|doc| doc.tiers.contains(tag));
        if is_known { Ok(()) } else { Err(format!("the tier {tag} is not in `given`")) }
    }

    pub fn request(&self, action: Action, target: Target) -> Result<AccessRequest, String> {
        match action {
            Action::Tool(name) if !self.authorizer.tools.0.contains_key(&name) => {
                Err(format!("the tool {name} is not built in, and not in `given`"))
            }
            _ => AccessRequest::described(action, target),
        }
    }

    pub fn check_given(&self, target: &Target) -> Result<(), String> {
        let index = &self.authorizer.index;
        let found = index.read().resource(target, self.now, &mut index.read_set(self.now));
        found.map(drop).ok_or_else(|| format!("{target} is not in `given`"))
    }

    pub fn caller(&self, who: &TestCaller, caveats: Option<&Caveats>) -> Result<Caller, String> {
        if who.subject.kind() == SubjectKind::Anonymous {
            let caller = Caller { presented: PresentedToken::nothing(), origin: self.origin };
            return caveats.map_or(Ok(caller), |_| Err("`anonymous` has no token to put `caveats` on".into()));
        }
        let link = who
            .subject
            .as_str()
            .parse::<SourceId>()
            .ok()
            .and_then(|id| self.authorizer.index.read().sources().get(&id).cloned());
        if link.is_none() {
            self.check_given(&Target::Subject(who.subject.clone()))?;
        }
        if let Some(Caveats { docs, tiers, .. }) = caveats {
            docs.iter().flatten().try_for_each(|doc| self.check_given(&Target::Doc(doc.clone())))?;
            tiers.iter().flatten().try_for_each(|tag| self.check_tier(tag))?;
        }
        let subject = who.subject.clone();
        let access_version = self.authorizer.index.version();
        let root =
            RootClaims { subject, rate_class: RateClass::Standard, issued_at: self.now, access_version, source: None };
        let (root, own) = link.map_or((root, CaveatSet::default()), |link| (link.root(), link.caveats()));
        let narrowing = CaveatSet {
            docs: caveats.and_then(|caveats| caveats.docs.clone()),
            tiers: caveats.and_then(|caveats| caveats.tiers.clone()),
            actions: caveats.and_then(|caveats| caveats.actions.clone()),
            expires_at: caveats
                .and_then(|caveats| caveats.expires_at)
                .into_iter()
                .chain(who.agent.as_ref().map(|_| self.now.plus(AGENT_LIFETIME)))
                .min(),
            agent: who.agent.clone(),
            rate_class: None,
        };
        let tokens = &self.authorizer.tokens;
        let token = tokens.issue(&root, &own).and_then(|token| tokens.attenuate(&token.text, &narrowing));
        Ok(Caller {
            presented: PresentedToken::token(token.map_err(|error| error.to_string())?.text.as_bytes()),
            origin: self.origin,
        })
    }

    pub fn decide(&self, caller: &Caller, request: AccessRequest) -> Arc<Decision> {
        Arc::clone(&self.authorizer.probe(caller, request, self.now).decision)
    }

    pub fn answer(&self, question: AuthzenQuestion) -> Arc<Decision> {
        Arc::clone(&self.authorizer.decide_authzen(Subject::anonymous(), self.origin, question, self.now).decision)
    }
}

/// A user exists if `given` mentions them anywhere.
fn users(givens: [&Given; 2], created_at: Timestamp) -> Vec<Change> {
    let mut mentioned = BTreeSet::new();
    for given in givens {
        mentioned.extend(given.operators.iter().chain(&given.auditors).chain(&given.users));
        mentioned.extend(given.workspaces.values().flat_map(|w| w.roles.values().flatten().chain([&w.owner])));
        mentioned.extend(given.documents.values().map(|doc| &doc.owner));
        mentioned.extend(given.grants.iter().filter_map(|grant| grant.subject.subject()));
        mentioned.extend(given.links.values().map(|link| &link.created_by).chain(given.tags.keys()));
        mentioned.extend(given.policies.values().map(|policy| &policy.author));
    }
    let user = |id: &Subject| {
        let operator = givens.iter().any(|given| given.operators.contains(id));
        let tags = givens.iter().filter_map(|given| given.tags.get(id)).flat_map(Clone::clone).collect();
        let auditor = givens.iter().any(|given| given.auditors.contains(id));
        Change::AddUser(User {
            operator,
            auditor,
            tags,
            ..User::new(id.clone(), String::new(), String::new(), created_at)
        })
    };
    mentioned.into_iter().filter(|subject| subject.kind() == SubjectKind::User).map(user).collect()
}

fn describe(given: &Given, created_at: Timestamp, changes: &mut Vec<Change>) -> Result<(), String> {
    let user = |owner: &Subject| match owner.kind() {
        SubjectKind::User => Ok(owner.clone()),
        _ => Err(format!("{owner} is not a user, so it cannot be an owner, an operator or an auditor")),
    };
    given.operators.iter().chain(&given.auditors).try_for_each(|operator| user(operator).map(drop))?;
    for (id, workspace) in &given.workspaces {
        let owner = user(&workspace.owner)?;
        changes.push(Change::AddWorkspace(Workspace {
            id: id.clone(),
            name: String::new(),
            owner,
            region: None,
            created_at,
        }));
        for (role, members) in &workspace.roles {
            let role = Subject::with_prefix("role:", role).map_err(|error| error.to_string())?;
            let membership =
                |subject: &Subject| Membership { workspace: id.clone(), role: role.clone(), subject: subject.clone() };
            changes.extend(members.iter().map(membership).map(Change::AddMember));
        }
    }
    for (id, doc) in &given.documents {
        changes.push(Change::AddDocument(Document {
            workspace: doc.workspace.clone(),
            tiers: doc.tiers.clone(),
            labels: doc.labels.clone(),
            frozen: doc.frozen,
            ..Document::new(id.clone(), user(&doc.owner)?, doc.doc_type.clone(), created_at)
        }));
    }
    for grant in &given.grants {
        changes.push(Change::AddGrant(Arc::new(Grant {
            id: GrantId::generate(),
            subject: grant.subject.clone(),
            resource: grant.resource.clone(),
            tier: grant.tier.clone(),
            action: grant.action,
            expires_at: grant.expires_at,
            reason: None,
            granted_by: Subject::gateway(),
            created_at,
        })));
    }
    for (id, link) in &given.links {
        id.as_link().ok_or_else(|| format!("{id} is not a link's ID, which starts with `link:`"))?;
        changes.push(Change::PutSource(Arc::new(Source {
            id: id.clone(),
            subject: user(&link.created_by)?,
            secret_hash: Default::default(),
            refresh_hash: None,
            terms: Terms::Link { document: link.document.clone(), mode: link.mode, tiers: link.tiers.clone() },
            access_version: 0,
            created_at,
            expires_at: None,
            revoked_at: None,
        })));
    }
    for (version, policy) in &given.policies {
        let version = version.0;
        let author = policy.author.clone();
        let was_active = policy.was_active;
        let hash = Default::default();
        let policy = PolicyVersion { version, hash, author, message: None, base_version: None, was_active, created_at };
        changes.push(Change::AddPolicy(policy, tiergate_policies::Bundle::from_stored(Default::default())));
    }
    Ok(())
}
