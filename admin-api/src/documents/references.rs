//! `/documents/{id}/tiers/{tier}/references`: pointers from one tier to a block or container of another.

use aws_lc_rs::aead::{AES_256_GCM_SIV, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use base64::{Engine as _, engine::general_purpose::URL_SAFE_NO_PAD};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tiergate_policies::{Action, Digest, Target, TierTag};
use tiergate_store::Document;
use tiergate_sync_core::{Part, blocks};
use tokio::task::block_in_place;

use crate::{
    error::ApiError,
    handler::{Call, OpenTier, Reply},
};

/// Every handle is padded to this, so that its length says nothing.
const SEALED_BYTES: usize = 160;

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Pointer {
    subdoc: TierTag,
    /// A container's ID, or a block's.
    container_id: String,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "cross-tier-ref")]
pub struct Reference {
    /// Always `cross-tier-ref`.
    #[serde(rename = "type")]
    kind: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    target: Option<Pointer>,
    #[serde(skip_serializing_if = "Option::is_none")]
    handle: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ReferenceQuery {
    subdoc: Option<TierTag>,
    container_id: Option<String>,
    handle: Option<String>,
}

#[derive(Serialize, JsonSchema)]
#[serde(tag = "status", rename_all = "lowercase")]
pub enum Resolution {
    Resolved {
        target: Pointer,
        content: Value,
    },
    /// The caller may read the tier, and it has no such thing.
    Gone,
    /// The same whether the tier is hidden or there is none.
    Restricted,
}

pub fn new_key() -> Result<Digest, ApiError> {
    random()
}

fn random<const N: usize>() -> Result<[u8; N], ApiError> {
    let mut bytes = [0; N];
    aws_lc_rs::rand::fill(&mut bytes)
        .map(|()| bytes)
        .map_err(|_| ApiError::unavailable("the system has no random numbers to give"))
}

fn cipher(doc: &Document) -> Option<LessSafeKey> {
    UnboundKey::new(&AES_256_GCM_SIV, &doc.reference_key?).ok().map(LessSafeKey::new)
}

/// Under a new nonce each time, so that two handles do not show that they point at one thing.
fn seal(doc: &Document, pointer: &Pointer) -> Result<String, ApiError> {
    let nonce = random::<NONCE_LEN>()?;
    let mut bytes = format!("{:SEALED_BYTES$}", "").into_bytes();
    let plain = format!("{}/{}", pointer.subdoc, pointer.container_id);
    let fits = bytes.get_mut(..plain.len()).map(|start| start.copy_from_slice(plain.as_bytes()));
    let sealed = fits.and_then(|()| {
        cipher(doc)?.seal_in_place_append_tag(Nonce::assume_unique_for_key(nonce), Aad::empty(), &mut bytes).ok()
    });
    sealed
        .map(|()| URL_SAFE_NO_PAD.encode([&nonce[..], &bytes].concat()))
        .ok_or_else(|| ApiError::invalid("`containerId` is too long for a handle"))
}

fn unseal(doc: &Document, handle: &str) -> Option<Pointer> {
    let mut bytes = URL_SAFE_NO_PAD.decode(handle).ok()?;
    let (nonce, sealed) = bytes.split_first_chunk_mut()?;
    let plain = cipher(doc)?.open_in_place(Nonce::assume_unique_for_key(*nonce), Aad::empty(), sealed).ok()?;
    let (subdoc, container_id) = str::from_utf8(plain).ok()?.trim_end().split_once('/')?;
    Some(Pointer { subdoc: subdoc.parse().ok()?, container_id: container_id.to_owned() })
}

async fn follow(
    call: &Call<'_>,
    tier: &Target,
    pointer: &Pointer,
) -> Result<(Box<dyn OpenTier>, Option<Value>), ApiError> {
    let mut open = call.open(tier, &Part::Content).await?;
    let found = block_in_place(|| open.tier().read(|doc| Ok(blocks::value(doc, &pointer.container_id))))?;
    Ok((open, found))
}

/// Gives the value to store in the citing tier, and stores nothing itself.
pub async fn create(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let (pointer, doc): (Pointer, _) = (call.request.json()?, call.document()?);
    let tier = Target::Tier(doc.id.clone(), pointer.subdoc.clone());
    call.require(Action::Read, tier.clone())?;
    let (open, found) = follow(call, &tier, &pointer).await?;
    found.ok_or_else(|| ApiError::missing("that tier has no such container or block"))?;
    let handle = doc.opaque_references.then(|| seal(&doc, &pointer)).transpose()?;
    Ok(Reply::ok(Reference { kind: "cross-tier-ref", target: handle.is_none().then_some(pointer), handle })
        .holding(open))
}

pub async fn resolve(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let doc = call.document()?;
    let pointer = match call.request.query()? {
        ReferenceQuery { subdoc: Some(subdoc), container_id: Some(container_id), handle: None } => {
            Some(Pointer { subdoc, container_id })
        }
        ReferenceQuery { subdoc: None, container_id: None, handle: Some(handle) } => unseal(&doc, &handle),
        _ => return Err(ApiError::invalid("give `subdoc` and `containerId`, or a `handle`")),
    };
    let Some(target) = pointer else { return Ok(Reply::ok(Resolution::Restricted)) };
    let tier = Target::Tier(doc.id, target.subdoc.clone());
    // A row for the denial would tell the caller, through its own history, where a handle points.
    let Some(record) = call.may(Action::Read, tier.clone()) else { return Ok(Reply::ok(Resolution::Restricted)) };
    call.also.push(record);
    let (open, found) = follow(call, &tier, &target).await?;
    Ok(Reply::ok(found.map_or(Resolution::Gone, |content| Resolution::Resolved { target, content })).holding(open))
}
