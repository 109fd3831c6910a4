//! What the gateway does by itself, for no caller. No policy decides it, and the audit log has it
//! under the gateway's own name.

use tiergate_policies::{Action, Permit, Target};
use tiergate_store::{
    Access, Change, CommitFailed, Effect, Entry, MaintenanceTask, Precondition, Record, Store, StoreError,
};

/// Why the gateway could not do something in its own name.
#[derive(Debug, thiserror::Error)]
pub enum LocalError {
    #[error("the gateway may not set itself up")]
    Denied,
    #[error("cannot write to the store: {0}")]
    Commit(CommitFailed),
    #[error("cannot delete what was pruned: {0}")]
    Cleanup(StoreError),
}

/// A permit for the holder of the data folder, and its record.
pub fn permit(store: &Store, operation: &'static str, action: Action) -> Result<(Permit, Record), LocalError> {
    permit_on(store, operation, action, Target::System)
}

/// The record goes on the chain of `target`, if that is a tier.
pub fn permit_on(
    store: &Store,
    operation: &'static str,
    action: Action,
    target: Target,
) -> Result<(Permit, Record), LocalError> {
    let record = Record::of_gateway(store.index(), operation, action, target);
    Ok((record.decision.permit().ok_or(LocalError::Denied)?, record))
}

pub async fn run_task(
    store: &Store,
    operation: &'static str,
    action: Action,
    task: MaintenanceTask,
) -> Result<(), LocalError> {
    let (permit, record) = permit(store, operation, action)?;
    let cleanup = task.cleanup(store.archive_dir().unwrap_or(store.data_dir()));
    let entry = Entry::new(record).with_effect(&permit, Effect::Chore(Box::new(task)));
    store.log().turn().await.resting_on(Precondition::Nothing).commit(entry, drop).await.map_err(LocalError::Commit)?;
    tokio::task::block_in_place(cleanup).map_err(LocalError::Cleanup)
}

/// Commits what `plan` makes of the access tables as they are then. It may be asked twice, so that
/// nobody is held up when there is nothing to do.
pub async fn change(
    store: &Store,
    operation: &'static str,
    action: Action,
    plan: impl Fn(&Access) -> Vec<Change>,
) -> Result<(), LocalError> {
    if plan(&store.index().read()).is_empty() {
        return Ok(());
    }
    let turn = store.log().turn_alone().await;
    let mut changes = plan(&store.index().read());
    if changes.is_empty() {
        return Ok(());
    }
    let changed_fields: Vec<_> =
        changes.iter().filter_map(|change| change.changed_fields(&store.index().read())).collect();
    store.index().read().end_obsolete_pending_access(&mut changes);
    store.index().read().remove_obsolete_version_names(&mut changes);
    // Invitations stay, because a role that merely runs out removes nobody on purpose.
    store.index().read().remove_own_grants_of_leavers(&mut changes);
    store.index().read().raise_claims(&mut changes);
    let (permit, record) = permit(store, operation, action)?;
    let effects = std::iter::once(Effect::Changes(changes)).chain(changed_fields.into_iter().map(Effect::Note));
    let entry = Entry::new(record).with_effects(&permit, None, effects.collect());
    turn.commit(entry, drop).await.map_err(LocalError::Commit)
}
