//! What a start sets up: the active policies, the operator, and the operator's token.
//!
//! No policy decides these steps, since they are how one recovers from a policy that locks everyone
//! out. Each is in the audit log, under the gateway's own name.

use std::{net::Ipv4Addr, sync::Arc, time::Duration};

use tiergate_audit::SYSTEM_CHAIN;
use tiergate_policies::{
    Action, Ask, Bundle, Channel, Credential, Engine, Inquiry, Origin, Permit, Subject, Target, Timestamp,
    capability::{CaveatSet, RateClass, RootClaims},
};
use tiergate_store::{Change, Effect, Entry, IssuedToken, PolicyVersion, Record, Store, User};

use crate::{
    data_dir::{DataDir, OPERATOR_TOKEN_FILE},
    failure::{Context, Failure},
    gate::Gate,
};

const DAY: Duration = Duration::from_secs(24 * 3600);
const OPERATOR_TOKEN_DAYS: u32 = 365;
const RENEW_WITHIN_DAYS: u32 = 30;

/// Returns the operator's token.
pub async fn run(gate: &Gate, data_dir: &DataDir, policies: Option<Bundle>) -> Result<String, Failure> {
    activate(gate, policies).await?;
    let operator = operator(gate).await?;
    match data_dir.read_secret(OPERATOR_TOKEN_FILE)? {
        Some(token) if is_good_for_a_while(gate, &token) => Ok(token),
        _ => {
            let token = issue(gate, operator).await?;
            data_dir.write_secret(OPERATOR_TOKEN_FILE, &token)?;
            tracing::info!(file = OPERATOR_TOKEN_FILE, "wrote a new token for the operator");
            Ok(token)
        }
    }
}

async fn activate(gate: &Gate, given: Option<Bundle>) -> Result<(), Failure> {
    let active = Arc::clone(gate.store.index().read().engine());
    let wanted = given.or_else(|| (active.version() == 0).then(Bundle::standard));
    if let Some(bundle) = wanted.filter(|bundle| bundle.hash() != *active.hash()) {
        let version = install(&gate.store, bundle, "start").await?;
        tracing::info!(version, "activated policies");
    }
    Ok(())
}

/// Stores `bundle` as a new version and activates it, under this operation's name in the log.
pub async fn install(store: &Store, bundle: Bundle, operation: &'static str) -> Result<u64, Failure> {
    let version = store.index().read().next_policy_version();
    let engine = Arc::new(Engine::load(version, &bundle).context(|| "the policies do not load")?);
    let policy = PolicyVersion {
        version,
        hash: bundle.hash(),
        author: Subject::gateway(),
        message: Some(format!("activated on the data folder ({operation})")),
        base_version: None,
        was_active: false,
        created_at: Timestamp::now(),
    };
    let changes = vec![Change::AddPolicy(policy, bundle), Change::Activate(engine)];
    commit(store, operation, Action::PolicyActivate, changes).await.map(|()| version)
}

async fn operator(gate: &Gate) -> Result<Subject, Failure> {
    let known = gate.store.index().read().users().values().find(|user| user.operator).map(|user| user.id.clone());
    if let Some(id) = known {
        return Ok(id);
    }
    let (id, email) = (Subject::generate_user(), "operator@localhost".to_owned());
    let user = User { id: id.clone(), email, name: "Operator".into(), operator: true, created_at: Timestamp::now() };
    commit(&gate.store, "start", Action::UserCreate, vec![Change::AddUser(user)]).await.map(|()| id)
}

fn is_good_for_a_while(gate: &Gate, token: &str) -> bool {
    let (index, now) = (gate.store.index(), Timestamp::now());
    gate.judge.tokens.verify(token).is_ok_and(|token| {
        token.claims.expires_at > now.plus(DAY * RENEW_WITHIN_DAYS)
            && index.read().revoked(&token, &mut index.basis(now)).is_none()
    })
}

async fn issue(gate: &Gate, subject: Subject) -> Result<String, Failure> {
    let (issued_at, rate_class) = (Timestamp::now(), RateClass::Service);
    let root =
        RootClaims { subject: subject.clone(), rate_class, issued_at, access_version: gate.store.index().version() };
    let caveats = CaveatSet { expires_at: Some(issued_at.plus(DAY * OPERATOR_TOKEN_DAYS)), ..CaveatSet::default() };
    let token = gate.judge.tokens.issue(&root, &caveats).context(|| "cannot issue the operator's token")?;
    let (token_id, issued_by, expires_at) = (token.id, Subject::gateway(), token.expires_at);
    let issued = IssuedToken { token_id, subject, rate_class, issued_by, issued_at, expires_at };
    commit(&gate.store, "start", Action::TokenIssueForOther, vec![Change::AddToken(issued)]).await.map(|()| token.text)
}

/// A permit for the holder of the data folder, and its record.
pub fn local_permit(store: &Store, operation: &'static str, action: Action) -> Result<(Permit, Record), Failure> {
    let (origin, time) = (Origin { ip: Ipv4Addr::LOCALHOST.into(), channel: Channel::Local }, Timestamp::now());
    let engine = Arc::clone(store.index().read().engine());
    let inquiry = Inquiry::new(Credential::DataFolder, &Ask::new(action, Target::System), origin, time);
    let decision = Arc::new(inquiry.decide(&engine));
    let permit = decision.permit().ok_or_else(|| Failure::new("the gateway may not set itself up"))?;
    Ok((permit, Record { decision, chain: SYSTEM_CHAIN.into(), time, operation, failure: None }))
}

async fn commit(store: &Store, operation: &'static str, action: Action, changes: Vec<Change>) -> Result<(), Failure> {
    let turn = store.log().turn_alone().await;
    let (permit, record) = local_permit(store, operation, action)?;
    let entry = Entry::new(record).with_effect(&permit, Effect::Changes(changes));
    turn.commit(entry, drop).await.context(|| "cannot write to the data folder")
}
