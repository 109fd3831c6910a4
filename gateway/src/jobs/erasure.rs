//! Carries out the erasures that have been confirmed. Each step can be taken twice, so a restart loses nothing.

use std::{collections::HashSet, sync::Arc, time::Duration};

use serde_json::json;
use tiergate_authorizer::local;
use tiergate_policies::{Action, DocId, DocKind, Target, TierTag, Timestamp};
use tiergate_rooms::{Draft, Replacement, Rooms, Staged};
use tiergate_store::{Access, Change, Entry, Erasure, ErasureState, Store};
use tiergate_sync_core::{Part, is_work_of};
use tokio::{task::block_in_place, time::sleep};

use crate::{
    failure::{Context, Failure},
    settings::Settings,
    socket::PRESENCE_RECORD_INTERVAL,
};

const OPERATION: &str = "erase";
const INTERVAL: Duration = Duration::from_millis(500);
const RETRY_AFTER: Duration = Duration::from_secs(10);

pub async fn run(store: &Store, rooms: &Rooms, settings: &Settings) {
    let mut redacted = HashSet::new();
    loop {
        sleep(INTERVAL).await;
        let is_open =
            |erasure: &&Arc<Erasure>| matches!(erasure.state, ErasureState::Erasing | ErasureState::Scrubbing);
        let open: Vec<_> = store.index().read().erasures().values().filter(is_open).cloned().collect();
        if open.is_empty() {
            redacted.clear();
        }
        for erasure in open {
            let Ok(Some(_job)) = store.try_job(OPERATION).await else { break };
            let step = if erasure.state == ErasureState::Erasing {
                erase(store, rooms, settings, &erasure, &mut redacted).await
            } else {
                scrub(store, &erasure).await
            };
            if let Err(error) = step {
                tracing::error!(erasure = %erasure.id, %error, "an erasure cannot go on; it will be tried again");
                sleep(RETRY_AFTER).await;
            }
        }
    }
}

async fn advance(store: &Store, erasure: &Erasure, state: ErasureState) -> Result<(), Failure> {
    let next = Arc::new(Erasure { state, email: String::new(), changed_at: Timestamp::now(), ..erasure.clone() });
    // Unless another node has taken this step.
    let is_due = |access: &Access| access.erasures().get(&erasure.id).is_some_and(|now| now.state == erasure.state);
    let plan = |access: &Access| Vec::from_iter(is_due(access).then(|| Change::PutErasure(Arc::clone(&next))));
    Ok(local::change(store, OPERATION, Action::ErasureConfirm, plan).await?)
}

async fn erase(
    store: &Store,
    rooms: &Rooms,
    settings: &Settings,
    erasure: &Erasure,
    redacted: &mut HashSet<String>,
) -> Result<(), Failure> {
    let user = &erasure.user;
    let (permit, _) = local::permit(store, OPERATION, Action::ErasureConfirm)?;
    let is_theirs = |name: &str| is_work_of(name, user.as_str());
    store.log().try_flush().await.map_err(Failure::new)?;
    let tiers = store.tiers_written_by(&permit, user, is_theirs).await.context(|| "cannot find what the user wrote")?;
    let mut outcome = Ok(());
    // Nobody was asked about an ephemeral document, so one that the policies keep must not hold up the erasure.
    let is_due = |doc: &DocId| doc.kind() != DocKind::Ephemeral || check_not_kept(store, doc).is_ok();
    let written: Vec<_> = tiers.into_iter().chain(rooms.ephemeral_written_by(is_theirs)).collect();
    for (doc, tag) in written.iter().filter(|(doc, _)| is_due(doc)) {
        let key = format!("{user} {doc}/{tag}");
        if !redacted.contains(&key) {
            let done = redact(store, rooms, settings, erasure, doc, tag)
                .await
                .context(|| format!("cannot redact {doc}/{tag}"));
            redacted.extend(done.is_ok().then_some(key));
            outcome = outcome.and(done);
        }
    }
    outcome?;
    // Rows of presence are written late, under decisions from before the confirmation.
    let settled_at = erasure.changed_at.plus(PRESENCE_RECORD_INTERVAL + Duration::from_secs(1));
    sleep(Duration::from_millis((settled_at.millis() - Timestamp::now().millis()).try_into().unwrap_or(0))).await;
    store.log().try_flush().await.map_err(Failure::new)?;
    // Other users' intents may quote what was redacted.
    let quoting = |access: &Access| {
        let intents =
            access.intents().values().filter(|intent| written.iter().any(|(doc, tag)| intent.touches(doc, tag)));
        intents.map(|intent| Change::RemoveIntent(intent.id.clone())).collect()
    };
    local::change(store, OPERATION, Action::ErasureConfirm, quoting).await?;
    for task in store.plan_erasure(&permit, user, &erasure.email).await.context(|| "cannot find the user's inputs")? {
        local::run_task(store, OPERATION, Action::ErasureConfirm, task).await?;
    }
    advance(store, erasure, ErasureState::Scrubbing).await
}

async fn redact(
    store: &Store,
    rooms: &Rooms,
    settings: &Settings,
    erasure: &Erasure,
    doc: &DocId,
    tag: &TierTag,
) -> Result<(), Failure> {
    let user = erasure.user.as_str();
    let (permit, record) = local::permit_on(store, OPERATION, Action::Admin, Target::Tier(doc.clone(), tag.clone()))?;
    let Some(live) = rooms.get(&permit, doc, tag) else { return Ok(()) };
    check_not_kept(store, doc)?;
    let allowance = settings.limits.user;
    let schema = store.index().read().documents().get(doc).and_then(|doc| settings.schemas.get(&doc.doc_type));
    let mut draft = Draft::open(&live, &permit, &Part::Comments, allowance, None).await.map_err(Failure::new)?;
    let forks = draft.forks().await.map_err(Failure::new)?;
    for fork in forks.into_iter().filter(|author| is_work_of(author, user)) {
        draft.load(&Part::Fork(fork.clone())).await.map_err(Failure::new)?;
        let peers = draft.tier().reject(&fork).unwrap_or_default();
        draft.stage(Staged::Reject { fork, peers }, None).map_err(Failure::new)?;
    }
    for part in [Part::Content, Part::Comments] {
        let redact = || draft.tier().redact_with_schema(&part, user, erasure.alias.as_str(), schema);
        if block_in_place(redact).map_err(Failure::new)? {
            let detail = json!({ "redact": { "user": user, "room": part.suffix() } });
            let replacement =
                block_in_place(|| Replacement::of(draft.tier(), part, "redacted", detail)).map_err(Failure::new)?;
            draft.stage(Staged::Replace(replacement), None).map_err(Failure::new)?;
        }
    }
    let turn = store.log().turn().await;
    // A document that has only expired still has its content.
    if !store.index().read().documents().get(doc).is_some_and(|doc| doc.tiers.contains(tag)) {
        return Ok(());
    }
    check_not_kept(store, doc)?;
    let (entry, announce) = draft.seal().add_to(Entry::new(record), &permit);
    let stored = turn.commit_with_outcome(entry, move |stored| {
        announce(stored.is_ok());
        stored.map(drop)
    });
    drop(draft);
    stored.await.map_err(Failure::new)
}

/// The confirmation asked this too, but a document can be put on hold afterwards. The erasure then waits.
fn check_not_kept(store: &Store, doc: &DocId) -> Result<(), Failure> {
    let now = Timestamp::now();
    let mut read_set = store.index().read_set(now);
    let access = store.index().read();
    match access.documents().get(doc) {
        Some(doc) if !access.lets_gateway(Action::DocumentRedact, doc, now, &mut read_set) => {
            Err(Failure::new(format!("the policies deny {}", Action::DocumentRedact)))
        }
        _ => Ok(()),
    }
}

async fn scrub(store: &Store, erasure: &Erasure) -> Result<(), Failure> {
    let failed = || "cannot clear the database's files";
    let (permit, _) = local::permit(store, OPERATION, Action::ErasureConfirm)?;
    store.rewrite_file(&permit).await.context(failed)?;
    while !store.empty_wal(&permit).await.context(failed)? {
        sleep(INTERVAL).await;
    }
    advance(store, erasure, ErasureState::Done).await
}
