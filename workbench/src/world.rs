//! A test's `given`, as the access index of a gateway that runs in memory.
//!
//! Calls are made with real tokens and go through the server's own checks.

use std::{collections::BTreeSet, sync::Arc};

use tiergate_authorizer::{Authorizer, Caller, PresentedToken};
use tiergate_policies::{
    AccessRequest, Action, Arguments, AttributeOwner, AuthzenQuestion, Channel, CredentialKind, Decision, Engine,
    GrantScope, Grantee, Login, Origin, SourceId, SourceKind, Subject, SubjectKind, Target, TierScope, TierTag,
    Timestamp, Tool, Tools,
    capability::{AGENT_LIFETIME, Biscuits, CaveatSet, RateClass, RootClaims},
};
use tiergate_store::{Access, AccessIndex, Change, Membership, Scopes, Source, Terms};

use crate::{
    cases::{Caveats, Context, Given, GivenRun, GivenSession, TestCaller},
    given, given_run,
};

/// 2030-01-01T12:00:00Z. A test that names no time must not depend on when it is run.
const DEFAULT_NOW: Timestamp = Timestamp::from_millis(1_893_499_200_000);

/// An authorizer over what a test gives.
pub struct TestWorld {
    pub authorizer: Authorizer,
    now: Timestamp,
    origin: Origin,
    session: Option<GivenSession>,
}

impl TestWorld {
    /// Whatever a test names must be given, or a slip of the keyboard would pass as a denial.
    pub fn new(engine: &Arc<Engine>, givens: [&Given; 2], context: &Context) -> Result<Self, String> {
        let now = context.now.unwrap_or(DEFAULT_NOW);
        let mut changes = given::changes(givens, engine.attributes(), now)?;
        changes.push(Change::Activate(Arc::clone(engine)));
        let index = Arc::new(AccessIndex::new(Access::at_version(0)));
        index.apply(changes);

        let mut tools = Tools::default();
        for (name, given) in givens.iter().flat_map(|given| &given.tools) {
            tools.0.insert(
                *name,
                Tool {
                    mode: given.mode,
                    op_kinds: Vec::new(),
                    needs_confirmation: given.needs_confirmation,
                    is_custom: true,
                },
            );
        }
        let ip = context.ip.unwrap_or([127, 0, 0, 1].into());
        let channel = context.channel.unwrap_or(Channel::Rest);
        let world = Self {
            authorizer: Authorizer::new(index, Biscuits::generate(1).0, Arc::new(tools))
                .in_zone(context.time_zone.clone().unwrap_or_default()),
            session: context.session.clone(),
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
                let any = Membership::new(workspace.clone(), role.clone(), subject.clone());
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

    /// Like `given`, the arguments of a call may name only what exists.
    pub fn check_arguments(&self, request: &AccessRequest, arguments: &Arguments) -> Result<(), String> {
        arguments.check(request.action)?;
        if let Some(grant) = &arguments.grant {
            match &grant.to {
                Some(Grantee::Subject(id)) if id.kind() == SubjectKind::User => {
                    self.check_given(&Target::Subject(id.clone()))?
                }
                Some(Grantee::Doc(id)) => self.check_given(&Target::Doc(id.clone()))?,
                _ => {}
            }
            grant.tiers.iter().cloned().filter_map(TierScope::into_one).try_for_each(|tag| self.check_tier(&tag))?;
        }
        let Some(change) = &arguments.change else { return Ok(()) };
        let workspace = change.workspace.clone().flatten().map(Target::Workspace);
        workspace
            .into_iter()
            .chain(change.document.clone().map(Target::Doc))
            .chain(change.owner.clone().map(Target::Subject))
            .try_for_each(|named| self.check_given(&named))?;
        let owner = match request.action {
            Action::UserSetAttributes => AttributeOwner::User,
            Action::ServiceSetAttributes => AttributeOwner::Service,
            _ => AttributeOwner::Doc,
        };
        let access = self.authorizer.index.read();
        let declared = access.engine().attributes();
        change.attributes.iter().try_for_each(|(name, value)| match value {
            Some(value) => declared.check(owner, name, value),
            None if declared.of(owner).contains_key(name) => Ok(()),
            None => Err(declared.undeclared(owner, name)),
        })
    }

    /// Stores the session or the API token that `subject` calls with, if the test has one.
    fn start_session(&self, subject: &Subject) -> Result<Option<SourceId>, String> {
        let Some(GivenSession { kind, issuer, login_at, amr, acr }) = self.session.clone() else { return Ok(None) };
        let kind = kind.unwrap_or(CredentialKind::Session);
        let has_login = issuer.is_some() || login_at.is_some() || !amr.is_empty() || acr.is_some();
        let (source_kind, terms) = match kind {
            CredentialKind::Session => (SourceKind::Session, Terms::Session),
            CredentialKind::Jwt => (SourceKind::Jwt, Terms::Jwt),
            CredentialKind::ApiToken => {
                let rate_class = RateClass::Standard;
                let terms =
                    Terms::ApiToken { name: String::new(), scopes: Scopes::default(), rate_class, parents: Vec::new() };
                (SourceKind::ApiToken, terms)
            }
            CredentialKind::Biscuit if !has_login => return Ok(None),
            CredentialKind::Biscuit => return Err("a Biscuit from a login has the kind `session`".into()),
            CredentialKind::Link | CredentialKind::None => {
                return Err(
                    "a session's `kind` is session, jwt, api-token or biscuit; the subject says the rest".into()
                );
            }
        };
        let login = Login {
            issuer,
            at: login_at.unwrap_or(self.now),
            amr,
            acr,
            tags: Default::default(),
            issued_at: None,
            sid: None,
        };
        let source = Source {
            id: SourceId::generate(source_kind),
            subject: subject.clone(),
            secret_hash: Default::default(),
            refresh_hash: None,
            ancestors: Vec::new(),
            terms,
            login: (has_login || matches!(kind, CredentialKind::Session | CredentialKind::Jwt)).then_some(login),
            access_version: 0,
            created_at: self.now,
            expires_at: None,
            revoked_at: None,
        };
        let id = source.id.clone();
        self.authorizer.index.apply(vec![Change::PutSource(Arc::new(source))]);
        Ok(Some(id))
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
        if let Some(Caveats { docs, tiers, excluded_tiers, .. }) = caveats {
            docs.iter().flatten().try_for_each(|doc| self.check_given(&Target::Doc(doc.clone())))?;
            tiers.iter().chain(excluded_tiers).flatten().try_for_each(|tag| self.check_tier(tag))?;
        }
        let subject = who.subject.clone();
        let source = if link.is_none() { self.start_session(&subject)? } else { None };
        let access_version = self.authorizer.index.version();
        let root = RootClaims {
            subject,
            rate_class: RateClass::Standard,
            issued_at: self.now,
            access_version,
            source,
            ancestors: Vec::new(),
        };
        let (root, own) = link.map_or((root, CaveatSet::default()), |link| (link.root(), link.caveats()));
        let narrowing = CaveatSet {
            docs: caveats.and_then(|caveats| caveats.docs.clone()),
            tiers: caveats.and_then(|caveats| caveats.tiers.clone()),
            excluded_tiers: caveats.and_then(|caveats| caveats.excluded_tiers.clone()),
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

    /// The arguments by which `run` stands in for that of the caller's new token.
    pub fn in_run(&self, run: Option<&GivenRun>, arguments: Arguments) -> Result<Arguments, String> {
        run.iter().flat_map(|run| &run.read).try_for_each(|tier| self.check_given(tier))?;
        let facts = run.map(|run| given_run::facts(run, &self.authorizer.index.read(), self.now)).transpose()?;
        Ok(Arguments { run: facts.map(Box::new), ..arguments })
    }

    pub fn decide(&self, caller: &Caller, request: AccessRequest) -> Arc<Decision> {
        Arc::clone(&self.authorizer.probe(caller, request, self.now).decision)
    }

    pub fn answer(&self, question: AuthzenQuestion) -> Arc<Decision> {
        Arc::clone(&self.authorizer.decide_authzen(Subject::anonymous(), self.origin, question, self.now).decision)
    }
}
