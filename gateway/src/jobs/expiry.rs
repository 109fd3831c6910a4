//! Sweeps away what has ended. Nothing waits for this: access ends at the instant of an expiry.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    sync::Arc,
    time::Duration,
};

use tiergate_authorizer::local;
use tiergate_policies::{Action, DocId, DocKind, Timestamp};
use tiergate_rooms::Rooms;
use tiergate_store::{Access, Change, IntentState, ReadSet, Store};
use tokio::time::{Instant, sleep};

use crate::{cluster::Peers, failure::Failure, limits::Accounts, settings::Settings};

const INTERVAL: Duration = Duration::from_secs(1);
/// For this long, an ended session, API token or link is refused by name rather than as unknown.
const REMEMBER_ENDED: Duration = Duration::from_secs(7 * 24 * 3600);
/// For this long, an agent can still learn what became of its intent.
const REMEMBER_INTENTS: Duration = Duration::from_secs(3600);
/// For this long, a user can still review an ended run, and undo it.
const REMEMBER_RUNS: Duration = Duration::from_secs(30 * 24 * 3600);
const MOST_AT_ONCE: usize = 200;

pub async fn run(store: &Store, rooms: &Rooms, peers: &Peers, accounts: &Accounts, settings: &Settings) {
    let mut idle_since = HashMap::<DocId, Instant>::new();
    let mut kept = HashMap::new();
    let is_unattended = |id: &DocId| !rooms.has_listeners(id) && !peers.attend(id);
    for round in 0_u64.. {
        let before = Instant::now();
        sleep(INTERVAL).await;
        // A node that was paused or cut off has not heard who was there meanwhile.
        if store.is_shared() && before.elapsed().max(store.log().staleness()) > 2 * INTERVAL {
            idle_since.clear();
        }
        let now = Instant::now();
        let unattended = ephemeral(&store.index().read()).into_iter().filter(is_unattended);
        idle_since = unattended.map(|id| (id.clone(), idle_since.get(&id).copied().unwrap_or(now))).collect();
        let idle = || idle_since.iter().filter(|(_, since)| now - **since >= settings.ephemeral_idle).map(|(id, _)| id);
        let expired = expired(store, &mut kept);
        let ended = |access: &Access| {
            let still_expired = expired.iter().filter(|id| access.document(id, Timestamp::now()).is_none());
            let due = still_expired.chain(idle().filter(|id| is_unattended(id))).cloned();
            access.removal_of(&due.take(MOST_AT_ONCE).collect::<BTreeSet<_>>())
        };
        let mut outcome = local::change(store, "expire", Action::DocumentDelete, ended).await;
        outcome = outcome.and(local::change(store, "expire", Action::MemberRemove, expired_memberships).await);
        outcome = outcome.and(local::change(store, "expire", Action::InvitationRevoke, expired_pending_access).await);
        outcome = outcome.and(local::change(store, "expire", Action::IntentDecline, expired_intents).await);
        if round % 60 == 0 {
            accounts.forget_rested(&settings.limits.penalty, now);
            outcome = outcome.and(local::change(store, "expire", Action::RevocationCreate, long_ended).await);
        }
        if let Err(error) = outcome {
            tracing::warn!(%error, "cannot sweep away what has expired");
        }
    }
}

/// Those whose time is up, and that no policy keeps. `kept` spares asking the policies about the same ones each second.
fn expired(store: &Store, kept: &mut HashMap<DocId, ReadSet>) -> Vec<DocId> {
    let index = store.index();
    let now = Timestamp::now();
    let was_kept: HashSet<_> =
        kept.extract_if(|_, read_set| !index.still_holds(read_set, now)).map(|(id, _)| id).collect();
    let due: Vec<_> = index.read().expired_documents(now).filter(|id| !kept.contains_key(id)).cloned().collect();
    let mut expired = Vec::new();
    for id in due {
        let mut read_set = index.read_set(now);
        if index.read().live_document(&id, now, &mut read_set).is_some() {
            if !was_kept.contains(&id) {
                tracing::warn!(document = %id, "the policies deny document:expire, so it outlives its expiry");
            }
            kept.insert(id, read_set);
        } else if expired.len() < MOST_AT_ONCE {
            expired.push(id);
        } else {
            break;
        }
    }
    expired
}

fn expired_memberships(access: &Access) -> Vec<Change> {
    access.expired_memberships(Timestamp::now()).take(MOST_AT_ONCE).cloned().map(Change::RemoveMember).collect()
}

fn expired_pending_access(access: &Access) -> Vec<Change> {
    access.expired_pending_access(Timestamp::now()).take(MOST_AT_ONCE).collect()
}

/// This gives each expiry a row, and so a webhook.
fn expired_intents(access: &Access) -> Vec<Change> {
    let now = Timestamp::now();
    let expired = access.intents().values().filter(|intent| intent.state != intent.state_at(now));
    let noted = expired.map(|intent| intent.answered(IntentState::Expired));
    noted.take(MOST_AT_ONCE).map(Arc::new).map(Change::PutIntent).collect()
}

/// Their content went with the last process, and with it who may write under which peer ID.
pub async fn remove_ephemeral(store: &Store) -> Result<(), Failure> {
    Ok(local::change(store, "start", Action::DocumentDelete, |access| access.removal_of(&ephemeral(access))).await?)
}

/// Their IDs sort last.
fn ephemeral(access: &Access) -> Vec<DocId> {
    access.documents().keys().rev().take_while(|id| id.kind() == DocKind::Ephemeral).cloned().collect()
}

fn long_ended(access: &Access) -> Vec<Change> {
    let long_ago = Timestamp::now().minus(REMEMBER_ENDED);
    let ended = access.sources().all().filter(|source| source.unneeded_from().is_some_and(|end| end < long_ago));
    let intents =
        access.intents().values().filter(|intent| intent.expires_at < Timestamp::now().minus(REMEMBER_INTENTS));
    let runs = access.runs().filter(|run| run.expires_at < Timestamp::now().minus(REMEMBER_RUNS));
    let removals = ended
        .map(|source| Change::RemoveSource(source.id.clone()))
        .chain(intents.map(|intent| Change::RemoveIntent(intent.id.clone())))
        .chain(runs.map(|run| Change::RemoveRun(run.id.clone())));
    removals.take(10 * MOST_AT_ONCE).collect()
}
