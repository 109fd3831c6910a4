//! The content that a document is created with. It commits with the document, and is decided like any edit.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::value::RawValue;
use tiergate_policies::{AccessRequest, Action, Arguments, Target, TierTag};
use tiergate_rooms::{Quota, Staged, attribution, peer_author};
use tiergate_store::{Change, Document, Grant, Record};
use tiergate_sync_core::{
    Edit, LoroDoc, Part, RoomData, RoomError, Tier,
    shapes::{self, Source},
};
use tokio::task::block_in_place;

use crate::{
    error::ApiError,
    handler::{Call, OpenTier, Request},
};

/// What one tier is to hold.
#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum TierContent {
    Markdown(String),
    Text(String),
}

/// The tiers of a new document that have taken their content.
#[derive(Default)]
pub struct InitialContent {
    pub tiers: Vec<Box<dyn OpenTier>>,
    /// What they all take in the store.
    pub bytes: u64,
    /// What had to be adjusted to fit the document.
    pub notes: BTreeMap<TierTag, Vec<String>>,
}

/// One tier's content, as ops.
#[derive(Clone)]
struct FirstEdit {
    tag: TierTag,
    /// `None` for an empty text.
    edit: Option<Edit>,
    notes: Vec<String>,
}

/// How much of a request to create a document is its `content`. `None` if it has none.
pub fn bytes_in(request: &Request) -> Option<usize> {
    #[derive(Deserialize)]
    struct Body {
        content: Option<Box<RawValue>>,
    }
    Some(request.json::<Body>().ok()?.content?.get().len())
}

/// `changes` are those that create `doc`. Their grants count already.
pub fn stage(
    call: &mut Call<'_>,
    doc: &Document,
    changes: &[Change],
    content: &BTreeMap<TierTag, TierContent>,
) -> Result<InitialContent, ApiError> {
    if let Some(tag) = content.keys().find(|tag| !doc.tiers.contains(tag)) {
        return Err(ApiError::invalid(format!("`content` names the tier {tag}, which the document does not have")));
    }
    let grants = changes.iter().filter_map(|change| match change {
        Change::AddGrant(grant) => Some(Grant::clone(grant)),
        _ => None,
    });
    let planned = Planned { doc, grants: grants.collect() };
    // This comes first, so that a caller who may not write costs no parsing.
    let permits = content.keys().map(|tag| planned.demand_write(call, tag, Arguments::default()));
    let permits: Vec<_> = permits.collect::<Result<_, _>>()?;
    let edits = edits_made_once(call, doc, content)?;
    let bytes = edits.iter().flat_map(|first| &first.edit).map(|edit| edit.update.len() as u64).sum();
    check_quotas(call, doc, bytes)?;

    let mut staged = InitialContent { bytes, ..InitialContent::default() };
    for (FirstEdit { tag, edit, notes }, permit) in edits.into_iter().zip(permits) {
        match edit {
            Some(edit) => staged.tiers.push(planned.stage(call, &tag, edit, permit)?),
            None => call.also.push(permit),
        }
        staged.notes.extend((!notes.is_empty()).then_some((tag, notes)));
    }
    Ok(staged)
}

/// A document as it will be once the call is stored.
struct Planned<'a> {
    doc: &'a Document,
    grants: Vec<Grant>,
}

impl Planned<'_> {
    fn demand_write(&self, call: &mut Call<'_>, tag: &TierTag, edit: Arguments) -> Result<Record, ApiError> {
        let request = AccessRequest::new(Action::Write, Target::Tier(self.doc.id.clone(), tag.clone())).with(edit);
        let record = call.host.decide_with_planned_grants(&request, self.doc, &self.grants);
        let Some(denial) = record.decision.denial() else { return Ok(record) };
        let message = format!("`content` needs `write` on the tier {tag}: {}", denial.message);
        let error = ApiError { message, ..ApiError::denied(denial) };
        call.also.push(record);
        Err(error)
    }

    fn stage(
        &self,
        call: &mut Call<'_>,
        tag: &TierTag,
        edit: Edit,
        permit: Record,
    ) -> Result<Box<dyn OpenTier>, ApiError> {
        let arguments = call.edit_arguments(&edit);
        let record = if arguments.edit.is_some() { self.demand_write(call, tag, arguments)? } else { permit };
        let mut open = call.host.open_planned(call.permit, &self.doc.id, tag)?;
        // A tier that does not exist yet has no chain. This row begins it, if the call commits.
        let record = Record { chain: open.target().to_string().into(), ..record };
        let author = peer_author(call.credential());
        open.stage(Staged::Edit { part: Part::Content, author, edit, by: None }, Some(record))?;
        Ok(open)
    }
}

/// A handler runs again if access changes meanwhile, and then holds up every edit. So it keeps the slow part.
fn edits_made_once(
    call: &Call<'_>,
    doc: &Document,
    content: &BTreeMap<TierTag, TierContent>,
) -> Result<Vec<FirstEdit>, ApiError> {
    let kept = call.host.kept_between_attempts();
    if let Some(edits) = kept.and_then(|kept| kept.get()?.downcast_ref::<Vec<FirstEdit>>()) {
        return Ok(edits.clone());
    }
    let make = |(tag, given): (&TierTag, &TierContent)| {
        first_edit(call, doc, tag, given).map_err(|error| {
            let message = format!("in the content of the tier {tag}: {error}");
            ApiError { message, ..error.into() }
        })
    };
    let edits: Vec<_> = block_in_place(|| content.iter().map(make).collect::<Result<_, _>>())?;
    if let Some(kept) = kept {
        kept.get_or_init(|| Box::new(edits.clone()));
    }
    Ok(edits)
}

fn first_edit(call: &Call<'_>, doc: &Document, tag: &TierTag, given: &TierContent) -> Result<FirstEdit, RoomError> {
    let schema = call.rules.schemas.get(&doc.doc_type);
    let source = match given {
        TierContent::Markdown(text) => Source::Markdown(text),
        TierContent::Text(text) => Source::Text(text),
    };
    let put = |doc: &LoroDoc| shapes::keeping_fit(doc, schema, true, |doc| shapes::put(doc, None, schema, source));
    let author = peer_author(call.credential());
    let note = attribution(call.credential(), None).to_string();
    let mut tier = Tier::load(RoomData::default())?;
    let (draft, notes) = tier.draft(&Part::Content, &author, &note, put)?;
    Ok(FirstEdit { tag: tag.clone(), edit: tier.adopt(&Part::Content, &author, draft)?, notes })
}

fn check_quotas(call: &Call<'_>, doc: &Document, bytes: u64) -> Result<(), Quota> {
    if bytes == 0 {
        return Ok(());
    }
    let allowance = call.rules.allowance.of(&call.store.index().read(), &doc.owner);
    let owned = call.store.usage().owned_by(&doc.owner);
    Quota::check("maxDocumentSize", 0, bytes, allowance.max_document_size)
        .and_then(|()| Quota::check("maxTotalStorage", owned, bytes, allowance.max_total_storage))
        .map_err(|quota| quota.told_to_owner(doc.owner == call.caller()))
}
