//! What a call has done before its commit: which policies ask about it, and what it changes.

use std::collections::BTreeSet;

use base64::{Engine as _, engine::general_purpose::URL_SAFE_NO_PAD};
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use tiergate_policies::{AskingPolicy, Author, Decision, Reason, TierTag};
use tiergate_rooms::Staged;
use tiergate_store::{HeldChange, HeldOps, Record};
use tiergate_sync_core::{Edit, Part, Preview};
use tokio::task::block_in_place;

use crate::{
    error::ApiError,
    handler::{Call, OpenTier},
};

const VERSION_BYTES: usize = 16;

/// What a call changes in one room of one tier.
#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "IntentChange")]
pub(super) struct RoomChange {
    tier: TierTag,
    room: ChangedRoom,
    /// Whose suggestion is edited or rejected.
    #[serde(skip_serializing_if = "Option::is_none")]
    author: Option<Author>,
    /// The suggestion that `diff` shows is thrown away, and the content stays as it is.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    rejected: bool,
    /// Characters in the edit's ops. Text that it inserts and deletes again is counted here, and stays in the history.
    inserted: u64,
    deleted: u64,
    #[serde(flatten)]
    preview: Preview,
}

#[derive(Clone, Copy, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum ChangedRoom {
    Content,
    Comments,
    Suggestion,
}

impl RoomChange {
    fn new(tier: &TierTag, part: &Part, edits: &[Edit], preview: Preview) -> Self {
        let (room, author) = match part {
            Part::Content => (ChangedRoom::Content, None),
            Part::Comments => (ChangedRoom::Comments, None),
            Part::Fork(author) => (ChangedRoom::Suggestion, author.parse().ok()),
        };
        let inserted = edits.iter().map(|edit| u64::from(edit.text.inserted)).sum();
        let deleted = edits.iter().map(|edit| u64::from(edit.text.deleted)).sum();
        Self { tier: tier.clone(), room, author, rejected: false, inserted, deleted, preview }
    }

    fn effect(&self) -> Value {
        json!([self.tier, self.room, self.author, self.rejected, self.inserted, self.deleted, self.preview.effect()])
    }
}

/// All that a call changes.
pub(super) struct Changes(Vec<RoomChange>);

impl Changes {
    /// Reads them from what the tiers have taken.
    pub async fn staged_in(tiers: &mut [Box<dyn OpenTier>]) -> Result<Self, ApiError> {
        let mut changes = Vec::new();
        for open in tiers {
            let target = open.target();
            let (_, tag) = target.tier().ok_or_else(ApiError::not_found)?;
            for (part, edits) in edits_by_room(&**open) {
                let preview = block_in_place(|| open.tier().preview(&part, &edits))?;
                changes.push(RoomChange::new(tag, &part, &edits, preview));
            }
            for author in rejected_forks(&**open) {
                let fork = Part::Fork(author.clone());
                open.load(&fork).await?;
                // A suggestion that cannot be shown can still be removed.
                let preview =
                    block_in_place(|| open.tier().preview_fork(&author)).unwrap_or_else(|_| Preview::unknown());
                // It must not outlive its rejection in memory.
                open.tier().unload_forks(|loaded| loaded == author);
                changes.push(RoomChange { rejected: true, ..RoomChange::new(tag, &fork, &[], preview) });
            }
        }
        Ok(Self(changes))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Names what the user is asked: these changes, under these policies.
    pub fn version(&self, policies: &[AskingPolicy]) -> String {
        let effects: Vec<_> = self.0.iter().map(RoomChange::effect).collect();
        let ids: Vec<_> = policies.iter().map(|policy| &policy.id).collect();
        let mut asked = json!([effects, ids]);
        asked.sort_all_objects();
        let hash = Sha256::digest(asked.to_string());
        URL_SAFE_NO_PAD.encode(hash.iter().take(VERSION_BYTES).copied().collect::<Vec<_>>())
    }

    pub fn to_hold(&self) -> Vec<HeldChange> {
        let held = |change: &RoomChange| HeldChange {
            tier: change.tier.clone(),
            suggester: change.author.clone(),
            shown: json!(change),
        };
        self.0.iter().map(held).collect()
    }
}

fn edits_by_room(open: &dyn OpenTier) -> Vec<(Part, Vec<Edit>)> {
    let mut rooms: Vec<(Part, Vec<Edit>)> = Vec::new();
    for (staged, _) in open.staged() {
        let (part, edit) = match staged {
            Staged::Edit { part, edit, .. } => (part, edit),
            Staged::Accept { edit, .. } => (&Part::Content, edit),
            Staged::Reject { .. } | Staged::Replace(_) => continue,
        };
        match rooms.iter_mut().find(|(known, _)| known == part) {
            Some((_, edits)) => edits.push(edit.clone()),
            None => rooms.push((part.clone(), vec![edit.clone()])),
        }
    }
    rooms
}

fn rejected_forks(open: &dyn OpenTier) -> Vec<String> {
    let fork_of = |staged: &Staged| if let Staged::Reject { fork, .. } = staged { Some(fork.clone()) } else { None };
    open.staged().iter().filter_map(|(staged, _)| fork_of(staged)).collect()
}

pub(super) fn bytes_of_ops(tiers: &[Box<dyn OpenTier>]) -> usize {
    let bytes = |staged: &Staged| match staged {
        Staged::Edit { edit, .. } | Staged::Accept { edit, .. } => edit.update.len(),
        Staged::Reject { .. } | Staged::Replace(_) => 0,
    };
    tiers.iter().flat_map(|tier| tier.staged()).map(|(staged, _)| bytes(staged)).sum()
}

pub(super) fn inserted_chars(tiers: &[Box<dyn OpenTier>]) -> u64 {
    let edits = tiers.iter().flat_map(|tier| edits_by_room(&**tier)).flat_map(|(_, edits)| edits);
    edits.map(|edit| u64::from(edit.text.inserted)).sum()
}

/// The new ops of a socket's batch.
pub(super) fn ops_of_batch(tiers: &[Box<dyn OpenTier>]) -> Option<HeldOps> {
    let (part, edits) = edits_by_room(&**tiers.first()?).pop()?;
    let spans = edits.iter().flat_map(|edit| &edit.spans).map(|span| (span.peer, span.counter.start, span.counter.end));
    Some(HeldOps { room: part.suffix(), spans: spans.collect() })
}

/// The decisions that the tiers' edits are to be recorded under, besides the call's own.
fn records_in(tiers: &[Box<dyn OpenTier>]) -> impl Iterator<Item = &Record> {
    tiers.iter().flat_map(|tier| tier.staged()).filter_map(|(_, under)| under.as_ref())
}

/// The IDs of the policies that ask about any decision of the call. `own` is its first.
pub(super) fn asking_ids(call: &Call<'_>, own: &Decision, tiers: &[Box<dyn OpenTier>]) -> BTreeSet<String> {
    let further = call.also.iter().chain(records_in(tiers)).map(|record| &*record.decision);
    let questions = further.chain([own]).filter_map(Decision::rehearsed);
    questions.flat_map(|question| question.policies().iter().cloned()).collect()
}

pub(super) fn policies(call: &Call<'_>, ids: BTreeSet<String>) -> Vec<AskingPolicy> {
    let access = call.store.index().read();
    let described = |id: String| {
        access.engine().asking_policy(&id).cloned().unwrap_or(AskingPolicy { id, question: None, advice: None })
    };
    ids.into_iter().map(described).collect()
}

/// Undoes the tiers' edits. Their decisions stay on record, as those of a call that was not carried out.
pub(super) fn discard(call: &mut Call<'_>, tiers: Vec<Box<dyn OpenTier>>) {
    let not_carried_out = |record: &Record| Record { failure: Some(Reason::NeedsConfirmation), ..record.clone() };
    call.also.extend(records_in(&tiers).map(not_carried_out));
}
