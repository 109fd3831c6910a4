//! Reads a LoroText with its marks, and writes one with the smallest change.

use loro::{ContainerTrait, LoroText, LoroValue, TextDelta, ToJson};
use serde_json::Value;

use crate::content::{Marks, Text, delta};

pub(super) fn read(text: &LoroText) -> Text {
    let mut read = Text { id: Some(text.id().to_string()), ..Text::default() };
    for piece in text.to_delta() {
        let TextDelta::Insert { insert, attributes } = piece else { continue };
        let mark =
            |(name, value): (String, LoroValue)| Some((name.clone(), delta::mark_attributes(&name, json(&value))?));
        read.push(&insert, &attributes.into_iter().flatten().filter_map(mark).collect::<Marks>());
    }
    read
}

/// JavaScript has one kind of number, so a whole one is the same however it is stored.
pub(super) fn json(value: &LoroValue) -> Value {
    match value {
        LoroValue::Double(number) if (*number as i64) as f64 == *number => Value::from(*number as i64),
        other => other.to_json_value(),
    }
}
