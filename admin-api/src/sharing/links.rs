//! `/documents/{id}/links`: tokens that open one document to whoever has them.

use std::{collections::BTreeSet, sync::Arc};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tiergate_policies::{
    Arguments, DocId, DocKind, GrantArguments, Mode, Right, Secret, SourceId, SourceKind, Subject, Target, TierScope,
    TierTag, Timestamp,
};
use tiergate_store::{Change, Source, Terms};

use crate::{
    error::ApiError,
    handler::{Call, IncomingCall, Items, Page, Reply, future},
    identity::lineage::lasting_end,
};

const MAX_PER_DOCUMENT: usize = 200;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct NewLink {
    mode: Mode,
    /// The document's first tier, unless given.
    tiers: Option<Vec<TierTag>>,
    expires_at: Option<Timestamp>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Link {
    id: SourceId,
    document: DocId,
    mode: Mode,
    tiers: Vec<TierTag>,
    created_by: Subject,
    created_at: Timestamp,
    expires_at: Option<Timestamp>,
    last_used_at: Option<Timestamp>,
    /// Only in the answer that creates it.
    #[serde(skip_serializing_if = "Option::is_none")]
    token: Option<String>,
}

fn show(source: &Source) -> Option<Link> {
    let Source { id, subject, created_at, expires_at, terms: Terms::Link { document, mode, tiers }, .. } =
        source.clone()
    else {
        return None;
    };
    Some(Link {
        id,
        document,
        mode,
        tiers,
        created_by: subject,
        created_at,
        expires_at,
        last_used_at: None,
        token: None,
    })
}

fn live(call: &Call<'_>, doc: &DocId) -> Vec<Link> {
    let access = call.store.index().read();
    let unrevoked = access.sources().of(doc.as_str()).filter(|link| link.is_live(call.now) && !access.is_cut_off(link));
    unrevoked.filter_map(|link| show(link)).collect()
}

/// Policies see the expiry that was asked for. The link ends earlier if the caller's credential does.
pub fn arguments(call: &IncomingCall<'_>) -> Result<Arguments, ApiError> {
    let NewLink { mode, tiers, expires_at } = call.request.json()?;
    let Target::Doc(id) = call.target else { return Err(ApiError::not_found()) };
    let first_tier = call.access.documents().get(id).and_then(|doc| doc.tiers.first()).cloned();
    let tiers: BTreeSet<_> = tiers.unwrap_or_else(|| Vec::from_iter(first_tier)).into_iter().collect();
    let grant = GrantArguments {
        mode: Some(Right::Mode(mode)),
        tiers: tiers.into_iter().map(TierScope::One).collect(),
        expires_at: future(expires_at, call.now)?,
        ..GrantArguments::default()
    };
    Ok(grant.into())
}

/// Each use is decided as the creator too. The check here only saves them a link that would not work.
pub async fn create(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let NewLink { mode, .. } = call.request.json()?;
    let GrantArguments { tiers, expires_at, .. } = call.argument(|given| &given.grant)?;
    let tiers: Vec<_> = tiers.into_iter().filter_map(TierScope::into_one).collect();
    let doc = call.document()?;
    let expires_at = lasting_end(call.capability()?, call.source().as_deref(), expires_at);
    let ancestors = call.ancestors_of_lasting("a link")?;
    if doc.id.kind() == DocKind::App {
        return Err(ApiError::invalid("an app document is private, and cannot be shared"));
    } else if mode == Mode::Admin {
        return Err(ApiError::invalid("a link's `mode` is read, comment, suggest or write"));
    }
    let bad_tiers = ApiError::invalid(format!("`tiers` must name one or more tiers of {} that you may read", doc.id));
    for tag in &tiers {
        call.require_readable(Target::Tier(doc.id.clone(), tag.clone()), bad_tiers.clone())?;
    }
    if tiers.is_empty() {
        return Err(bad_tiers);
    } else if live(call, &doc.id).len() >= MAX_PER_DOCUMENT {
        return Err(ApiError::conflict(format!("{} has {MAX_PER_DOCUMENT} links; revoke one first", doc.id)));
    }
    for tag in &tiers {
        call.require(mode.into(), Target::Tier(doc.id.clone(), tag.clone()))?;
    }
    let secret = Secret::generate(SourceKind::Link)?;
    let link = Source {
        id: SourceId::generate(SourceKind::Link),
        subject: call.owner()?,
        secret_hash: secret.stem_hash(),
        refresh_hash: None,
        terms: Terms::Link { document: doc.id, mode, tiers },
        login: None,
        ancestors,
        access_version: call.store.index().version(),
        created_at: call.now,
        expires_at,
        revoked_at: None,
    };
    let shown = show(&link).map(|shown| Link { token: Some(secret.expose().to_owned()), ..shown });
    Ok(Reply::created(shown, vec![Change::PutSource(Arc::new(link))]))
}

pub async fn list(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let page = Page::<SourceId>::of(call.request)?;
    let rest = live(call, &call.document()?.id).into_iter().filter(|link| Some(&link.id) > page.after.as_ref());
    let (mut items, next_cursor) = page.take(rest, |link| link.id.clone());
    let ids: Vec<_> = items.iter().map(|link| link.id.clone()).collect();
    let uses = call.store.last_uses(call.permit, &ids).await?;
    items.iter_mut().for_each(|link| link.last_used_at = uses.get(link.id.as_str()).copied());
    Ok(Reply::ok(Items { items, next_cursor }))
}

pub async fn revoke(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let (id, doc): (SourceId, _) = (call.request.param("link")?, call.document()?);
    let access = call.store.index().read();
    let link = access.sources().of(doc.id.as_str()).find(|link| link.id == id && link.revoked_at.is_none());
    Ok(Reply::done(vec![Change::PutSource(link.ok_or_else(ApiError::not_found)?.revoked(call.now))]))
}
