//! `/documents/{id}/tiers`

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tiergate_policies::{AccessRequest, Action, DocKind, Target, TierTag};
use tiergate_store::{Change, Document};
use tiergate_sync_core::{Part, blocks};
use tokio::task::block_in_place;

use crate::{
    documents,
    error::ApiError,
    handler::{Call, Reply, ServerEdit},
};

#[derive(Serialize, JsonSchema)]
pub struct Tiers {
    /// Least restricted first.
    tiers: Vec<TierTag>,
    /// Empty unless the caller may read the audit log.
    removed: Vec<TierTag>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewTier {
    tier: TierTag,
    /// The tier that it is the next more restricted than. It goes last, if not given.
    after: Option<TierTag>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TierRemoval {
    /// The tier that takes its content.
    into: Option<TierTag>,
    /// Whether what has nowhere to go may be deleted.
    #[serde(default)]
    discard: bool,
}

pub async fn list(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let (doc, records) = documents::as_seen(call, call.document()?);
    call.also.extend(records);
    Ok(Reply::ok(Tiers { tiers: doc.tiers, removed: doc.removed_tiers }))
}

pub async fn add(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let NewTier { tier, after } = call.request.json()?;
    let mut doc = call.document()?;
    if doc.id.kind() != DocKind::Shared {
        return Err(ApiError::invalid(format!("an `{}:` document has the one tier `public`", doc.id.kind())));
    } else if doc.tiers.contains(&tier) || doc.removed_tiers.contains(&tier) {
        return Err(ApiError::conflict(format!("the name {tier} is, or was, in use; choose another")));
    }
    if let Some(after) = &after {
        let error = ApiError::invalid("`after` is not a tier of this document");
        call.require_readable(Target::Tier(doc.id.clone(), after.clone()), error)?;
    }
    doc.add_tier(&tier, after.as_ref());
    let tiers = documents::check_tiers(&doc.id, doc.tiers)?;
    let doc = Document { tiers: tiers.clone(), ..doc };
    // The new tier cannot be decided on before it exists.
    let (seen, records) = documents::as_seen(call, doc.clone());
    call.also.extend(records);
    let was_there = call.document()?.tiers;
    let shown = tiers.into_iter().filter(|tag| seen.tiers.contains(tag) || !was_there.contains(tag)).collect();
    Ok(Reply::created(Tiers { tiers: shown, removed: seen.removed_tiers }, vec![Change::UpdateDocument(doc)]))
}

/// The copy into another tier and the removal commit together.
pub async fn remove(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let TierRemoval { into, discard } = call.request.json()?;
    let mut doc = call.document()?;
    let tag = call.request.param::<TierTag>("tier")?;
    let source = Target::Tier(doc.id.clone(), tag.clone());
    call.require(Action::Read, source.clone())?;
    // Its chain ends with this row.
    call.require(Action::Admin, source.clone())?;
    if doc.tiers.len() == 1 {
        return Err(ApiError::conflict("a document keeps at least one tier"));
    } else if into.as_ref() == Some(&tag) {
        return Err(ApiError::invalid("`into` is the tier that is to go"));
    }
    let destination = into.clone().map(|into| Target::Tier(doc.id.clone(), into));
    let under = destination.clone().map(|tier| call.demand(&AccessRequest::new(Action::Write, tier))).transpose()?;
    // In the order of their names, as every call that locks two.
    let mut to = None;
    if let Some(tier) = destination.as_ref().filter(|_| into < Some(tag.clone())) {
        to = Some(call.open(tier, &Part::Content).await?);
    }
    let mut from = call.open(&source, &Part::Comments).await?;
    if let Some(tier) = destination.as_ref().filter(|_| to.is_none()) {
        to = Some(call.open(tier, &Part::Content).await?);
    }

    if !discard {
        let has_content = to.is_none() && !block_in_place(|| from.tier().read(|doc| Ok(blocks::is_empty(doc))))?;
        let has_comments = !block_in_place(|| from.tier().threads(None, 1))?.is_empty();
        if has_content {
            return Err(ApiError::conflict(
                "the tier has content; name a tier to take it with `into`, or say `discard`",
            ));
        } else if has_comments || !from.forks().await?.is_empty() {
            return Err(ApiError::conflict(
                "the tier has comments or suggestions, which cannot move; settle them, or say `discard`",
            ));
        }
    }
    if let Some((to, tier)) = to.as_mut().zip(destination) {
        let writing = ServerEdit { tier, part: Part::Content, tool: None, under };
        call.write(&mut **to, writing, |to| from.tier().read(|from| blocks::drain(from, to)))?;
    }
    from.claim_whole();
    doc.remove_tier(&tag);
    let intents = call.store.index().read().removal_of_intents_on(&doc.id, &tag);
    let mut changes = vec![Change::RemoveTier(doc.id.clone(), tag), Change::UpdateDocument(doc)];
    changes.extend(intents);
    Ok(Reply { tiers: to.into_iter().chain([from]).collect(), ..Reply::done(changes) })
}
