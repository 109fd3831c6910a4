//! The values that an erasure leaves, because they hold others' work in place and say nothing of a person.

use std::collections::HashSet;

use loro::{ContainerID, JsonChange, JsonMapOp, JsonOp, JsonOpContent, JsonTreeOp, LoroValue, ToJson};

use crate::{history::NODE_NAME, shapes::integrity::Schema};

/// Loro does not export these.
const MERGEABLE_MARKER_START: &[u8] = b"\0LM\x01";
const MERGEABLE_MARKER_BYTES: usize = 8;
/// The key under which a ProseMirror node has its attributes.
const ATTRIBUTES: &str = "attributes";
/// Enough for a heading's level, a cell's span and a list's start, and too little for a year or a postcode.
const SMALL_NUMBERS: std::ops::Range<i64> = 0..1000;

/// Puts those values of `original` back into `redacted`.
pub(super) fn keep_structure(redacted: &mut [JsonChange], original: &[JsonChange], schema: &Schema) {
    let blocks = attribute_maps(original, schema);
    for (op, was) in redacted.iter_mut().flat_map(|change| &mut change.ops).zip(ops(original)) {
        let JsonOpContent::Map(JsonMapOp::Insert { key, value }) = &was.content else { continue };
        let is_structure = match value {
            LoroValue::String(name) if key == NODE_NAME => is_a_word(name),
            LoroValue::Binary(bytes) => {
                bytes.len() == MERGEABLE_MARKER_BYTES && bytes.starts_with(MERGEABLE_MARKER_START)
            }
            _ => blocks.contains(&was.container) && is_structural_attribute(key, value, schema),
        };
        if is_structure {
            op.content = was.content.clone();
        }
    }
}

fn ops(changes: &[JsonChange]) -> impl Iterator<Item = &JsonOp> {
    changes.iter().flat_map(|change| &change.ops)
}

fn is_a_word(name: &str) -> bool {
    name.len() <= 40 && name.chars().all(|each| each.is_ascii_alphanumeric() || "_-".contains(each))
}

fn is_structural_attribute(key: &str, value: &LoroValue, schema: &Schema) -> bool {
    let is_plain = match value {
        LoroValue::Bool(_) => true,
        LoroValue::I64(number) => SMALL_NUMBERS.contains(number),
        LoroValue::Double(number) => number.fract() == 0.0 && SMALL_NUMBERS.contains(&(*number as i64)),
        LoroValue::String(kind) => key == schema.kind_key() && is_a_word(kind),
        _ => return false,
    };
    (is_plain && is_a_word(key)) || schema.names_choice(key, &value.to_json_value())
}

/// The maps with the attributes of blocks: those of ProseMirror's nodes, and of each node of a tree that has a kind.
fn attribute_maps(changes: &[JsonChange], schema: &Schema) -> HashSet<ContainerID> {
    let having = |wanted: &str| -> HashSet<_> {
        let sets_it =
            |op: &&JsonOp| matches!(&op.content, JsonOpContent::Map(JsonMapOp::Insert { key, .. }) if key == wanted);
        ops(changes).filter(sets_it).map(|op| &op.container).collect()
    };
    let nodes = having(NODE_NAME);
    let with_kind = having(schema.kind_key());
    let map_of = |op: &JsonOp| match &op.content {
        JsonOpContent::Tree(JsonTreeOp::Create { target, .. }) => {
            Some(target.associated_meta_container()).filter(|map| with_kind.contains(map))
        }
        JsonOpContent::Map(JsonMapOp::Insert { key, value }) if key == ATTRIBUTES && nodes.contains(&op.container) => {
            let mergeable = || ContainerID::new_mergeable(&op.container, key, loro::ContainerType::Map);
            Some(value.as_container().cloned().unwrap_or_else(mergeable))
        }
        _ => None,
    };
    ops(changes).filter_map(map_of).collect()
}
