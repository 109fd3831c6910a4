//! What each caller has used, across its sockets and requests.

use std::{
    collections::HashMap,
    net::{IpAddr, Ipv6Addr},
    sync::Arc,
    time::Duration,
};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tiergate_authorizer::bucket::{Bucket, HOUR, MINUTE, Pace};
use tiergate_policies::{Credential, Subject, SubjectKind, capability::RateClass};
use tiergate_store::Access;
use tokio::time::Instant;

use super::{Limits, config::Penalties, penalty::Score};

/// Whose budget a call comes out of.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum AccountKey {
    Subject(Subject),
    /// Apart from their user, so that an agent gone wrong cannot lock the user out.
    AgentsOf(Subject),
    /// Each visitor of a link pays alone.
    Link(Subject, IpAddr),
    Anonymous(IpAddr),
    /// Apart, so that a client with a bad token does not use up what anonymous callers share.
    Unproven(IpAddr),
}

/// One of the things that an account is limited in.
#[derive(Debug, Clone, Copy)]
pub enum Budget {
    Connection,
    Document,
    Request,
    Bytes,
    /// This and the next two are counted on each node alone. A [`UsageReport`] has a fixed size between releases.
    Invitation,
    AccessRequest,
    /// Of an OAuth client.
    Registration,
}

impl AccountKey {
    pub fn of(credential: &Credential, ip: IpAddr) -> Self {
        // One IPv6 customer has a whole /64.
        let ip = match ip {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() & (u128::MAX << 64)).into(),
            v4 @ IpAddr::V4(_) => v4,
        };
        let caller = credential.subject();
        match (caller.kind(), credential.delegator()) {
            _ if matches!(credential, Credential::Rejected(_)) => Self::Unproven(ip),
            (SubjectKind::Anonymous, _) => Self::Anonymous(ip),
            (SubjectKind::Link, _) => Self::Link(caller, ip),
            (_, Some(user)) => Self::AgentsOf(user.clone()),
            (_, None) => Self::Subject(caller),
        }
    }
}

impl Budget {
    /// `None` if there is no limit. The `service` class has only its own, for each socket.
    pub fn pace(self, credential: &Credential, limits: &Limits, access: &Access) -> Option<Pace> {
        let Some(token) = credential.capability() else {
            return match self {
                Self::Connection => Some(Pace::per(MINUTE, limits.anonymous.connections_per_minute)),
                Self::Document => Some(Pace::per(HOUR, limits.anonymous.documents_per_hour)),
                Self::Request => Some(Pace::per(MINUTE, limits.anonymous.requests_per_minute)),
                Self::Registration => Some(Pace::per(HOUR, limits.anonymous.registrations_per_hour)),
                Self::Bytes | Self::Invitation | Self::AccessRequest => None,
            };
        };
        let allowance = limits.user.of(access, &token.claims.root.subject);
        match self {
            _ if token.claims.rate_class == RateClass::Service => None,
            Self::Connection => Some(Pace::per(MINUTE, allowance.connections_per_minute)),
            Self::Document => Some(Pace::per(HOUR, allowance.documents_per_hour)),
            Self::Bytes => Some(Pace::per(MINUTE, allowance.bytes_per_minute)),
            Self::Invitation => Some(Pace::per(HOUR, limits.sharing.invitations_per_hour)),
            Self::AccessRequest => Some(Pace::per(HOUR, limits.sharing.access_requests_per_hour)),
            Self::Request | Self::Registration => None,
        }
    }
}

#[derive(Default)]
struct State {
    /// In the order of [`Budget`].
    buckets: [Bucket; 7],
    score: Score,
    banned_until: Option<Instant>,
    unreported: UsageReport,
}

/// What other nodes have yet to hear of an account.
#[derive(Default, PartialEq, Serialize, Deserialize)]
pub struct UsageReport {
    debts: [(f64, f64); 4],
    ban: Option<Duration>,
}

/// What one caller has used of its budgets, and its penalty score.
#[derive(Default)]
pub struct Account(Mutex<State>);

impl Account {
    pub fn with<T>(&self, budget_kind: Budget, work: impl FnOnce(&mut Bucket) -> T) -> T {
        let State { buckets, unreported, .. } = &mut *self.0.lock();
        let [connections, documents, requests, bytes, invitations, access_requests, registrations] = buckets;
        let bucket = match budget_kind {
            Budget::Connection => connections,
            Budget::Document => documents,
            Budget::Request => requests,
            Budget::Bytes => bytes,
            Budget::Invitation => invitations,
            Budget::AccessRequest => access_requests,
            Budget::Registration => registrations,
        };
        let before = *bucket;
        let result = work(bucket);
        if let Some(unreported) = unreported.debts.get_mut(budget_kind as usize).filter(|_| *bucket != before) {
            let now = Instant::now();
            let (debt, pace) = bucket.debt(now);
            *unreported = (unreported.0 + debt - before.debt(now).0, pace);
        }
        result
    }

    /// How much longer it is banned for.
    pub fn ban(&self, now: Instant) -> Option<Duration> {
        self.0.lock().banned_until.filter(|until| now < *until).map(|until| until - now)
    }

    /// Returns whether these points ban it.
    pub(super) fn offend(&self, points: u32, rules: &Penalties, now: Instant) -> bool {
        let mut state = self.0.lock();
        let is_banned = state.score.add(points, rules, now) >= rules.ban_at;
        if is_banned {
            let ban = Duration::from_secs(rules.ban_seconds.into());
            (state.score, state.banned_until, state.unreported.ban) = (Score::default(), Some(now + ban), Some(ban));
        }
        is_banned
    }

    fn is_like_new(&self, rules: &Penalties, now: Instant) -> bool {
        let State { buckets, score, banned_until, .. } = *self.0.lock();
        buckets.iter().all(|bucket| bucket.is_full(now))
            && score.at(rules, now) <= 0.0
            && banned_until.is_none_or(|until| until <= now)
    }
}

/// The account of every recent caller.
#[derive(Default)]
pub struct Accounts(Mutex<HashMap<AccountKey, Arc<Account>>>);

impl Accounts {
    pub fn of(&self, key: AccountKey) -> Arc<Account> {
        Arc::clone(self.0.lock().entry(key).or_default())
    }

    /// What has been spent here since the last call; `with_bans` adds those that were told before.
    pub fn take_unreported(&self, with_bans: bool) -> Vec<(AccountKey, UsageReport)> {
        let unreported = |(key, account): (&AccountKey, &Arc<Account>)| {
            let mut spending = std::mem::take(&mut account.0.lock().unreported);
            spending.ban = spending.ban.or_else(|| with_bans.then(|| account.ban(Instant::now())).flatten());
            (spending != UsageReport::default()).then(|| (key.clone(), spending))
        };
        self.0.lock().iter().filter_map(unreported).collect()
    }

    pub fn adopt(&self, key: AccountKey, UsageReport { debts, ban }: UsageReport) {
        let account = self.of(key);
        let now = Instant::now();
        let mut state = account.0.lock();
        state
            .buckets
            .iter_mut()
            .zip(debts)
            .filter(|(_, debt)| debt.0 != 0.0)
            .for_each(|(bucket, debt)| bucket.add_debt(debt, now));
        state.banned_until = state.banned_until.max(ban.map(|ban| now + ban));
    }

    pub fn forget_rested(&self, rules: &Penalties, now: Instant) {
        self.0.lock().retain(|_, account| Arc::strong_count(account) > 1 || !account.is_like_new(rules, now));
    }
}
