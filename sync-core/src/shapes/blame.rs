//! Which op inserted each character of a tier's texts.

use loro::{ContainerTrait, ID, IdSpan, LoroDoc, cursor::Side};

use super::texts;
use crate::{error::RoomError, replica::past};

/// One character of a text, and the op that inserted it.
pub struct Character {
    pub container: std::sync::Arc<str>,
    /// In Unicode code points.
    pub at: usize,
    pub value: char,
    pub op: ID,
}

/// Up to `limit` characters, after the first `skip` of all texts in their order, or of the one named.
pub fn characters(
    doc: &LoroDoc,
    only: Option<&str>,
    mut skip: usize,
    limit: usize,
) -> Result<Vec<Character>, RoomError> {
    let is_named = |id: &str| only.is_none_or(|name| id == name || id == format!("cid:root-{name}:Text"));
    let chosen: Vec<_> = texts(doc).into_iter().filter(|text| is_named(&text.id().to_string())).collect();
    if only.is_some() && chosen.is_empty() {
        return Err(RoomError::NotFound("this tier has no such text"));
    }
    let mut found = Vec::new();
    for text in chosen {
        let container = std::sync::Arc::<str>::from(text.id().to_string());
        let length = text.len_unicode();
        if skip < length && found.len() < limit {
            let slice = text.slice(skip, length.min(skip + limit - found.len())).map_err(RoomError::broken)?;
            for (at, value) in (skip..).zip(slice.chars()) {
                let op = text.get_cursor(at, Side::Middle).and_then(|cursor| cursor.id);
                let op = op.ok_or_else(|| RoomError::broken("a character has no op"))?;
                found.push(Character { container: container.clone(), at, value, op });
            }
        }
        skip = skip.saturating_sub(length);
    }
    Ok(found)
}

/// `doc` as it was before `later`. No other op may depend on those.
pub fn without_later_ops(doc: &LoroDoc, later: &[IdSpan]) -> Result<LoroDoc, RoomError> {
    if later.is_empty() {
        return Ok(doc.clone());
    }
    let mut version = doc.oplog_vv();
    for span in later {
        version.shrink_to_exclude(*span);
    }
    past::copy_of(doc, &version)
}
