//! What a start sets up: the active policies, the operator, and the operator's token.
//!
//! No policy decides these steps, since they are how one recovers from a policy that locks everyone
//! out. Each is in the audit log, under the gateway's own name.

use std::{sync::Arc, time::Duration};

use tiergate_authorizer::local;
use tiergate_policies::{
    Action, Bundle, Engine, Subject, Timestamp,
    capability::{CaveatSet, RateClass, RootClaims},
};
use tiergate_store::{Access, Change, IssuedToken, PolicyVersion, Store, User};

use crate::{
    app::App,
    data_dir::OPERATOR_TOKEN_FILE,
    failure::{Context, Failure},
    gate::Gate,
    login, upkeep,
};

const DAY: Duration = Duration::from_secs(24 * 3600);
const OPERATOR_TOKEN_DAYS: u32 = 365;
const RENEW_WITHIN_DAYS: u32 = 30;

/// Returns the operator's token.
pub async fn run(app: &App, policies: Option<Bundle>) -> Result<String, Failure> {
    activate(&app.gate, policies).await?;
    let token = operator_token(app).await?;
    let name_operators = |access: &_| login::name_operators(app.settings.oidc.as_ref(), access);
    local::change(&app.gate.store, "start", Action::UserCreate, name_operators).await?;
    if !app.gate.store.is_shared() {
        upkeep::remove_ephemeral(app).await?;
    }
    Ok(token)
}

/// Replaces the one in the data folder if it will not work for long.
pub async fn operator_token(App { gate, data_dir, .. }: &App) -> Result<String, Failure> {
    static RENEWING: tokio::sync::Mutex<()> = tokio::sync::Mutex::const_new(());
    let _renewing = RENEWING.lock().await;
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
    let (is_given, bundle) = (given.is_some(), given.unwrap_or_else(Bundle::standard));
    let is_due = |active: &Engine| active.version() == 0 || (is_given && bundle.hash() != *active.hash());
    let active = || Arc::clone(gate.store.index().read().engine());
    while is_due(&active()) {
        if let Some(version) = install(&gate.store, bundle.clone(), "start", is_due).await? {
            tracing::info!(version, "activated policies");
        }
    }
    Ok(())
}

/// Stores `bundle` as a new version and activates it, under this operation's name in the log.
/// `None` if another node has come first.
pub async fn install(
    store: &Store,
    bundle: Bundle,
    operation: &'static str,
    is_due: impl Fn(&Engine) -> bool,
) -> Result<Option<u64>, Failure> {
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
    let changes = vec![Change::AddPolicy(policy, bundle), Change::Activate(Arc::clone(&engine))];
    let plan = |access: &Access| {
        if access.next_policy_version() == version && is_due(access.engine()) { changes.clone() } else { Vec::new() }
    };
    local::change(store, operation, Action::PolicyActivate, plan).await?;
    Ok(Arc::ptr_eq(store.index().read().engine(), &engine).then_some(version))
}

async fn operator(gate: &Gate) -> Result<Subject, Failure> {
    let is_built_in = |user: &&User| user.operator && user.identity.is_none();
    let known = |access: &Access| access.users().values().find(is_built_in).map(|user| user.id.clone());
    let (id, email) = (Subject::generate_user(), "operator@localhost".to_owned());
    let user = User { operator: true, ..User::new(id.clone(), email, "Operator".into(), Timestamp::now()) };
    let plan = |access: &Access| Vec::from_iter(known(access).is_none().then(|| Change::AddUser(user.clone())));
    local::change(&gate.store, "start", Action::UserCreate, plan).await?;
    Ok(known(&gate.store.index().read()).unwrap_or(id))
}

fn is_good_for_a_while(gate: &Gate, token: &str) -> bool {
    let (index, now) = (gate.store.index(), Timestamp::now());
    let signing_key = index.read().signing_key_id();
    gate.judge.tokens.verify(token).is_ok_and(|token| {
        token.claims.expires_at > now.plus(DAY * RENEW_WITHIN_DAYS)
            && token.key_id == Some(signing_key)
            && index.read().revoked(&token, now, &mut index.basis(now)).is_none()
    })
}

async fn issue(gate: &Gate, subject: Subject) -> Result<String, Failure> {
    let (issued_at, rate_class) = (Timestamp::now(), RateClass::Service);
    let root = RootClaims {
        subject: subject.clone(),
        rate_class,
        issued_at,
        access_version: gate.store.index().version(),
        source: None,
    };
    let caveats = CaveatSet { expires_at: Some(issued_at.plus(DAY * OPERATOR_TOKEN_DAYS)), ..CaveatSet::default() };
    let token = gate.judge.tokens.issue(&root, &caveats).context(|| "cannot issue the operator's token")?;
    let (token_id, issued_by, expires_at) = (token.id, Subject::gateway(), token.expires_at);
    let issued = IssuedToken { token_id, subject, rate_class, issued_by, issued_at, expires_at };
    commit(&gate.store, "start", Action::TokenIssueForOther, vec![Change::AddToken(issued)]).await.map(|()| token.text)
}

async fn commit(store: &Store, operation: &'static str, action: Action, changes: Vec<Change>) -> Result<(), Failure> {
    Ok(local::change(store, operation, action, |_| changes.clone()).await?)
}
