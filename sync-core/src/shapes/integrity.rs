//! Finds what does not fit a tier's schema, keeps the gateway's own edits from adding to it, and repairs it.

use std::collections::HashSet;

use loro::{Container, LoroDoc, LoroMap, LoroValue, ValueOrContainer};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

pub use super::schema::{Offender, Schema};
use super::{anchor::living_text, blocks::Block, shape, spans};
use crate::error::RoomError;

pub const MAX_OFFENDERS: usize = 1000;

impl Schema {
    /// In the document's order. With `only`, that one node if it offends.
    pub fn offenders(&self, doc: &LoroDoc, only: Option<&str>) -> Vec<Offender> {
        let declared = shape::all(doc, self).into_iter().filter(|shape| shape.is_declared());
        let found = declared.flat_map(|shape| shape.offenders());
        found.filter(|offender| only.is_none_or(|only| only == offender.node)).take(MAX_OFFENDERS).collect()
    }
}

/// Makes `edit`, and refuses if `doc` then has a problem that it did not have before. `doc` should be a copy.
///
/// What is wrong with a block tells what it holds, so only a caller who `may_read` is told.
pub fn keeping_fit<T>(
    doc: &LoroDoc,
    schema: Option<&Schema>,
    may_read: bool,
    edit: impl FnOnce(&LoroDoc) -> Result<T, RoomError>,
) -> Result<T, RoomError> {
    let problems = |doc: &LoroDoc| -> Vec<_> {
        let offenders = shape::all(doc, Schema::or_none(schema)).into_iter().flat_map(|shape| shape.offenders());
        offenders
            .flat_map(|Offender { node, problems }| problems.into_iter().map(move |problem| (node.clone(), problem)))
            .collect()
    };
    // A copy of a copy is quick to make. It is read only if there is a problem, which may have been there before.
    let unedited = doc.fork();
    let made = edit(doc)?;
    let after = problems(doc);
    let before: HashSet<_> = if after.is_empty() { HashSet::new() } else { problems(&unedited).into_iter().collect() };
    let Some((_, problem)) = after.into_iter().find(|problem| !before.contains(problem)) else { return Ok(made) };
    let cause = if may_read { format!(": {problem}") } else { String::new() };
    Err(RoomError::Misfit(format!("the result would not fit the document's schema{cause}")))
}

/// What to do to one offender.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Repair {
    pub node: String,
    /// Attributes to set; null removes one.
    #[serde(default)]
    set: serde_json::Map<String, Value>,
    /// Marks to take off its texts.
    #[serde(default)]
    unmark: Vec<String>,
    /// Deletes the block with all below it, or empties the root text.
    #[serde(default)]
    delete: bool,
}

impl Repair {
    pub fn apply(&self, doc: &LoroDoc) -> Result<(), RoomError> {
        let root_text = self.node.as_str().try_into().ok().and_then(|id| living_text(doc, &id));
        let texts = match root_text {
            Some(text) if self.delete => return text.delete(0, text.len_unicode()).map_err(RoomError::misfit),
            Some(text) => vec![text],
            None if self.delete => return Block::find(doc, &self.node)?.delete(),
            None => {
                let parts = Block::find(doc, &self.node)?.parts;
                self.set_attributes(&parts.attributes)?;
                parts.texts
            }
        };
        spans::allow_any_mark(doc);
        for text in texts.iter().filter(|text| !text.is_empty()) {
            self.unmark
                .iter()
                .try_for_each(|mark| text.unmark(0..text.len_unicode(), mark))
                .map_err(RoomError::misfit)?;
        }
        Ok(())
    }

    fn set_attributes(&self, attributes: &LoroMap) -> Result<(), RoomError> {
        for (key, value) in &self.set {
            let done = match (value, attributes.get(key)) {
                (Value::Null, _) => attributes.delete(key),
                (Value::String(new), Some(ValueOrContainer::Container(Container::Text(text)))) => {
                    text.splice(0, text.len_unicode(), new).map(drop)
                }
                _ => attributes.insert(key, LoroValue::from(value.clone())),
            };
            done.map_err(RoomError::misfit)?;
        }
        Ok(())
    }
}
