//! Stores what an agent is about to be shown, before it is shown.

use std::sync::Arc;

use tiergate_policies::{Action, Credential, Reason, Target, Timestamp, capability::Capability};
use tiergate_store::{Effect, Entry, ReadSet, Reading, Record, Store};

/// The operation of the row that starts a run, or adds to what it has been shown.
const OPERATION: &str = "run";
/// How often the run is worked out again when another node's commit has come first.
const MAX_RETRIES: u32 = 8;

/// What one agent is about to be shown. With no readings, it only needs its run to be stored.
#[derive(Clone)]
pub struct Disclosure {
    pub agent: Arc<Capability>,
    pub readings: Vec<Reading>,
}

/// The token of a caller who is an agent.
pub fn agent_of(credential: &Credential) -> Option<&Arc<Capability>> {
    match credential {
        Credential::Token(token) if token.claims.is_an_agents() => Some(token),
        _ => None,
    }
}

impl Disclosure {
    /// Whether the stored run has all of it. That holds for as long as `read_set` does.
    pub fn is_stored(&self, store: &Store, read_set: &mut ReadSet) -> bool {
        let growth = store.index().read().growth_of_run(&self.agent, &self.readings, Timestamp::now(), read_set);
        matches!(growth, Ok(None))
    }

    /// Adds it to the stored run, as a change of access. Hold no turn and no tier's lock.
    ///
    /// The run is read within the turn, so that two calls never overwrite each other's additions.
    pub async fn store(&self, store: &Store) -> Result<(), Reason> {
        let index = store.index();
        for _ in 0..=MAX_RETRIES {
            let mut turn = store.log().turn_alone().await;
            let now = Timestamp::now();
            let growth = index.read().growth_of_run(&self.agent, &self.readings, now, &mut index.read_set(now));
            let Some(growth) = growth.map_err(|_| Reason::RunLimit)? else { return Ok(()) };

            let record = Record::of_gateway(index, OPERATION, Action::AgentList, Target::System);
            let permit = record.decision.permit().ok_or(Reason::Unavailable)?;
            let note = growth.note().map(Effect::Note);
            let effects = std::iter::once(Effect::Changes(growth.into_changes())).chain(note).collect();
            let conflict = turn.conflict_flag();
            match turn.commit(Entry::new(record).with_effects(&permit, None, effects), drop).await {
                Ok(()) => return Ok(()),
                Err(_) if conflict.is_set() => {}
                Err(_) => break,
            }
        }
        Err(Reason::Unavailable)
    }
}
