//! The gate's checks against an index in memory: what the default bundle allows, and that memory
//! never changes an answer.

use std::{sync::Arc, time::Duration};

use proptest::{collection::vec, option, prelude::*, sample::select, test_runner::RngSeed};
use tiergate_policies::{
    AccessRequest, Action, Bundle, Channel, Engine, GrantId, Mode, Origin, Right, Target, Timestamp,
    capability::{Biscuits, CaveatSet, RateClass, RootClaims, Token},
};
use tiergate_store::{
    Access, AccessIndex, Change, Document, Grant, Membership, Revocation, SigningKey, User, Workspace,
};

use super::{Authorizer, Caller, PendingRequest, PresentedToken};

const START: Timestamp = Timestamp::from_millis(1_800_000_000_000);
const MODES: [Action; 5] = [Action::Read, Action::Comment, Action::Suggest, Action::Write, Action::Admin];

fn id<T: std::str::FromStr<Err: std::fmt::Debug>>(text: &str) -> T {
    text.parse().unwrap()
}

fn engine(version: u64, extra: &str) -> Change {
    let mut files = Bundle::standard().files().clone();
    files.insert("extra.cedar".into(), extra.into());
    Change::Activate(Arc::new(Engine::load(version, &Bundle::new(files).unwrap()).unwrap()))
}

fn grant(subject: &str, mode: Mode, resource: &str, tier: &str, expires_at: Option<Timestamp>) -> Arc<Grant> {
    let (subject, resource, tier, granted_by) = (id(subject), id(resource), id(tier), id("user:owner"));
    let (id, created_at) = (GrantId::generate(), START);
    Arc::new(Grant {
        id,
        subject,
        resource,
        tier,
        action: Right::Mode(mode),
        expires_at,
        reason: None,
        granted_by,
        created_at,
    })
}

fn membership(subject: &str, role: &str, workspace: &str) -> Membership {
    Membership::new(id(workspace), id(role), id(subject))
}

/// `doc:d` is in `workspace:w`, and `doc:e` is in `workspace:x` until second 6.
fn world() -> Authorizer {
    let user = |name: &str| User {
        operator: name == "operator",
        ..User::new(id(&format!("user:{name}")), String::new(), String::new(), START)
    };
    let mut changes = ["a", "b", "owner", "founder", "operator"].map(|name| Change::AddUser(user(name))).to_vec();
    for (doc, workspace, expires_at) in [("doc:d", "workspace:w", None), ("doc:e", "workspace:x", Some(at(6000)))] {
        changes.push(Change::AddWorkspace(Workspace::new(id(workspace), String::new(), id("user:founder"), START)));
        changes.push(Change::AddMember(Membership::new(id(workspace), id("role:authors"), id("user:owner"))));
        changes.push(Change::AddDocument(Document {
            workspace: Some(id(workspace)),
            expires_at,
            ..Document::new(id(doc), id("user:owner"), "note".into(), START)
        }));
    }
    changes.push(engine(1, ""));
    let index = Arc::new(AccessIndex::new(Access::at_version(0)));
    index.apply(changes);
    Authorizer::new(index, Biscuits::generate(1).0, Arc::default())
}

fn at(millis: u64) -> Timestamp {
    START.plus(Duration::from_millis(millis))
}

fn issue(authorizer: &Authorizer, subject: &str, expires_at: Option<Timestamp>) -> Token {
    let (rate_class, access_version) = (RateClass::Standard, authorizer.index.version());
    let root = RootClaims {
        subject: id(subject),
        rate_class,
        issued_at: START,
        access_version,
        source: None,
        ancestors: Vec::new(),
    };
    authorizer.tokens.issue(&root, &CaveatSet { expires_at, ..CaveatSet::default() }).unwrap()
}

fn delegate(authorizer: &Authorizer, token: &Token) -> Token {
    authorizer.tokens.attenuate(&token.text, &CaveatSet { agent: Some(id("agent:x")), ..CaveatSet::default() }).unwrap()
}

fn caller(token: &Token, last_byte: u8) -> Caller {
    let origin = Origin { ip: [127, 0, 0, last_byte].into(), channel: Channel::Rest };
    Caller { presented: PresentedToken::token(token.text.as_bytes()), origin }
}

fn allows(authorizer: &Authorizer, token: &Token, action: Action, target: Target) -> bool {
    authorizer.probe(&caller(token, 1), AccessRequest::new(action, target), START).decision.is_allow()
}

/// The first letter of each mode that is allowed, for the three tiers of `doc:d`.
fn modes(authorizer: &Authorizer, token: &Token) -> [String; 3] {
    ["public", "internal", "confidential"].map(|tier| {
        let allowed =
            MODES.iter().filter(|mode| allows(authorizer, token, **mode, Target::Tier(id("doc:d"), id(tier))));
        allowed.map(|mode| &mode.as_str()[..1]).collect()
    })
}

#[test]
fn each_mode_implies_the_weaker_ones_by_every_path_and_only_admin_crosses_tiers() {
    for (mode, implied) in Mode::ALL.iter().zip(["r", "rc", "rcs", "rcsw", "rcswa"]) {
        for resource in ["doc:d", "workspace:w"] {
            for (holder, tier) in [("user:a", "internal"), ("role:outer", "internal"), ("user:a", "*")] {
                let authorizer = world();
                authorizer.index.apply(vec![
                    Change::AddMember(membership("user:a", "role:inner", "workspace:w")),
                    Change::AddMember(membership("role:inner", "role:outer", "workspace:w")),
                    Change::AddMember(membership("user:b", "role:outer", "workspace:x")),
                    Change::AddGrant(grant(holder, *mode, resource, tier, None)),
                ]);
                let elsewhere = if tier == "*" || *mode == Mode::Admin { implied } else { "" };
                let pending = format!("{mode} on {resource}/{tier} to {holder}");
                assert_eq!(
                    modes(&authorizer, &issue(&authorizer, "user:a", None)),
                    [elsewhere, implied, elsewhere],
                    "{pending}"
                );
                assert_eq!(modes(&authorizer, &issue(&authorizer, "user:b", None)), ["", "", ""], "{pending}");
                let manages = allows(
                    &authorizer,
                    &issue(&authorizer, "user:a", None),
                    Action::GrantCreate,
                    Target::Doc(id("doc:d")),
                );
                assert_eq!(manages, *mode == Mode::Admin, "{pending}");
            }
        }
    }
}

#[test]
fn owners_and_operators_reach_every_tier_and_their_agents_do_not() {
    let authorizer = world();
    for subject in ["user:owner", "user:founder", "user:operator"] {
        let token = issue(&authorizer, subject, None);
        assert_eq!(modes(&authorizer, &token), ["rcswa"; 3]);
        assert_eq!(modes(&authorizer, &delegate(&authorizer, &token)), ["rcsw", "rcsw", ""]);
    }
}

#[test]
fn an_agents_name_adds_no_right() {
    let authorizer = world();
    authorizer.index.apply(vec![
        Change::AddGrant(grant("agent:x", Mode::Admin, "doc:d", "*", None)),
        Change::AddGrant(grant("user:a", Mode::Read, "doc:d", "public", None)),
    ]);
    assert_eq!(modes(&authorizer, &delegate(&authorizer, &issue(&authorizer, "user:a", None))), ["r", "", ""]);
    let owners_agent = delegate(&authorizer, &issue(&authorizer, "user:owner", None));
    assert!(!allows(&authorizer, &owners_agent, Action::GrantCreate, Target::Doc(id("doc:d"))));
}

#[test]
fn a_subjects_revocation_spares_a_token_issued_later_in_the_same_instant() {
    let authorizer = world();
    let before = issue(&authorizer, "user:owner", None);
    let (number, subject, revoked_by) = (authorizer.index.version() + 1, Some(id("user:owner")), id("user:operator"));
    let revocation = Revocation { id: number, token_id: None, subject, delegator: None, revoked_by, created_at: START };
    authorizer.index.apply(vec![Change::AddRevocation(revocation)]);
    assert_eq!(modes(&authorizer, &before), [""; 3]);
    assert_eq!(modes(&authorizer, &issue(&authorizer, "user:owner", None)), ["rcswa"; 3]);
}

#[test]
fn a_change_for_someone_else_leaves_a_decision_remembered() {
    let authorizer = world();
    let (token, request) =
        (issue(&authorizer, "user:a", None), AccessRequest::new(Action::Read, Target::Tier(id("doc:d"), id("public"))));
    let first = authorizer.probe(&caller(&token, 1), request.clone(), at(1000));
    authorizer.index.apply(vec![Change::AddGrant(grant("user:b", Mode::Read, "doc:d", "public", None))]);
    assert!(Arc::ptr_eq(&first, &authorizer.probe(&caller(&token, 1), request, at(9000))));
}

#[test]
fn only_a_decision_that_was_needed_twice_stays_in_memory() {
    let authorizer = world();
    let reader = caller(&issue(&authorizer, "user:a", None), 1);
    let ask = |number: usize| {
        let request = AccessRequest::new(Action::Read, Target::Doc(id(&format!("doc:{number}"))));
        Arc::downgrade(&authorizer.probe(&reader, request, START))
    };
    let ask_all = || (0..4000).map(ask).collect::<Vec<_>>();
    assert!(ask_all().iter().filter(|decision| decision.strong_count() > 0).count() <= 1024);
    // One that the second round found among the latest may have to be decided once more.
    drop((ask_all(), ask_all()));
    let (earlier, later) = (ask_all(), ask_all());
    assert!(earlier.iter().zip(&later).all(|(one, other)| one.ptr_eq(other)));
}

#[derive(Debug, Clone)]
enum Step {
    Grant(&'static str, Mode, &'static str, Option<u64>),
    RemoveGrant(prop::sample::Index),
    Member(bool, &'static str, &'static str, &'static str),
    RevokeToken(usize),
    RevokeSubject(&'static str),
    RemoveUser,
    RemoveDocument,
    RetireKey(u64),
    Tag(&'static str),
    Activate(&'static str),
    /// The clock can also be set back.
    Clock(u64),
}

fn steps() -> impl Strategy<Value = Step> {
    let holders = select(vec![
        "user:a",
        "user:b",
        "user:owner",
        "role:inner",
        "role:outer",
        "agent:x",
        "public",
        "doc:d",
        "doc:e",
        "doc:e",
    ]);
    let resources = select(vec!["doc:d", "doc:e", "workspace:w", "workspace:x"]);
    let members = select(vec![
        ("user:a", "role:inner"),
        ("user:b", "role:outer"),
        ("role:inner", "role:outer"),
        ("user:owner", "role:inner"),
    ]);
    let policies = select(vec![
        "",
        r#"@id("late") forbid(principal, action, resource) when { context.now > datetime("2027-01-15T08:00:03Z") };"#,
        r#"@id("ip") permit(principal, action, resource) when { context.ip == ip("127.0.0.2") };"#,
        r#"@id("owner") permit(principal, action, resource is Tier) when { resource.doc.owner in Role::"role:outer" };"#,
    ]);
    prop_oneof![
           6 => (holders, select(Mode::ALL), resources, option::of(0..8000u64))
               .prop_map(|(holder, mode, resource, end)| Step::Grant(holder, mode, resource, end)),
           2 => any::<prop::sample::Index>().prop_map(Step::RemoveGrant),
           6 => (prop::bool::weighted(0.7), members, select(vec!["workspace:w", "workspace:x"]))
               .prop_map(|(adds, (member, role), workspace)| Step::Member(adds, member, role, workspace)),
           1 => (0..3usize).prop_map(Step::RevokeToken),
           1 => select(vec!["user:b", "agent:x"]).prop_map(Step::RevokeSubject),
           1 => prop_oneof![Just(Step::RemoveUser), Just(Step::RemoveDocument)],
           1 => prop_oneof![(0..8000u64).prop_map(Step::RetireKey), select(vec!["x", "y"]).prop_map(Step::Tag)],
    2 => policies.prop_map(Step::Activate),
           6 => (0..8000u64).prop_map(Step::Clock),
       ]
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 32, rng_seed: RngSeed::Fixed(3), failure_persistence: None, max_shrink_iters: 200, ..Default::default()
    })]

    #[test]
    fn remembered_decisions_equal_fresh_ones(steps in vec(steps(), 10..25)) {
        let authorizer = world();
        authorizer.index.apply(vec![Change::PutKey(SigningKey { id: 1, created_at: START, retires_at: None })]);
        let first = issue(&authorizer, "user:a", None);
        let tokens = [delegate(&authorizer, &first), first, issue(&authorizer, "user:b", Some(at(5000)))];
        let callers = [caller(&tokens[0], 1), caller(&tokens[1], 1), caller(&tokens[1], 2), caller(&tokens[2], 1)];
        let (mut now, mut grants) = (START, Vec::new());

        for step in steps {
            let number = authorizer.index.version() + 1;
            let revoke = |token_id, subject| {
                Change::AddRevocation(Revocation { id: number, token_id, subject, delegator: None, revoked_by: id("user:a"), created_at: now })
            };
            let change = match step {
                Step::Grant(holder, mode, resource, end) => {
                    grants.push(grant(holder, mode, resource, "public", end.map(at)));
                    grants.last().cloned().map(Change::AddGrant)
                }
                Step::RemoveGrant(pick) => (!grants.is_empty()).then(|| Change::RemoveGrant(grants.remove(pick.index(grants.len())))),
                Step::Member(true, member, role, workspace) => Some(Change::AddMember(membership(member, role, workspace))),
                Step::Member(false, member, role, workspace) => Some(Change::RemoveMember(membership(member, role, workspace))),
                Step::RevokeToken(which) => Some(revoke(Some(tokens[which].id.clone()), None)),
                Step::RevokeSubject(subject) => Some(revoke(None, Some(id(subject)))),
                Step::RemoveUser => Some(Change::RemoveUser(id("user:b"))),
                Step::RemoveDocument => Some(Change::RemoveDocument(id("doc:e"), Vec::new())),
                Step::RetireKey(end) => Some(Change::PutKey(SigningKey { id: 1, created_at: START, retires_at: Some(at(end)) })),
                Step::Tag(value) => {
                    let user = authorizer.index.read().users()[&id("user:a")].clone();
                    Some(Change::UpdateUser(User { tags: [("t".into(), [value.into()].into())].into(), ..user }))
                }
                Step::Activate(extra) => Some(engine(number, extra)),
                Step::Clock(millis) => {
                    now = at(millis);
                    None
                }
            };
            authorizer.index.apply(change.into_iter().collect());

            for caller in &callers {
                for (action, doc) in [(Action::Read, "doc:d"), (Action::Write, "doc:d"), (Action::Read, "doc:e"), (id("tool:text.insert"), "doc:d")] {
                    let request = AccessRequest::new(action, Target::Tier(id(doc), id("public")));
                    let mut plain = PendingRequest::new(caller.clone(), request.clone(), None, now);
                    plain.gather_uncached(&authorizer);
                    let (fresh, cached) = (authorizer.run(plain), authorizer.probe(caller, request, now));
                    prop_assert_eq!(cached.decision.denial(), fresh.decision.denial());
                    prop_assert_eq!(cached.decision.inputs(), fresh.decision.inputs());
                    prop_assert_eq!(cached.decision.digest(), fresh.decision.digest());
                }
            }
        }
    }
}
