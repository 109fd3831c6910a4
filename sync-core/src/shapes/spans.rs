//! Reads marked text and attributes from Loro, and writes them with the smallest change.

use std::{collections::BTreeSet, ops::Range};

use loro::{
    ContainerTrait, ExpandType, LoroDoc, LoroMap, LoroResult, LoroText, LoroValue, StyleConfig, StyleConfigMap,
    TextDelta, ToJson,
};
use serde_json::Value;

use crate::content::{Attributes, Marks, Text, delta, words};

/// How a shape stores the value of a mark.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum MarkStyle {
    /// Always a map of attributes.
    ProseMirror,
    /// `true` for a mark with no attributes, and a link's address alone.
    Quill,
}

impl MarkStyle {
    pub fn value(self, name: &str, attributes: &Attributes) -> LoroValue {
        match self {
            Self::ProseMirror => Value::from(attributes.clone()).into(),
            Self::Quill => delta::mark_value(name, attributes).into(),
        }
    }
}

/// Loro sets a mark only if it knows whether the mark grows when someone types at its end.
pub(super) fn allow_any_mark(doc: &LoroDoc) {
    let mut styles = StyleConfigMap::default_rich_text_config();
    for name in delta::LINE_FORMATS {
        styles.insert(name.into(), StyleConfig { expand: ExpandType::None });
    }
    doc.config_text_style(styles);
    doc.config_default_text_style(Some(StyleConfig { expand: ExpandType::After }));
}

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

/// Changes the characters of `text` to `wanted`. New ones have the marks of those that they replace or follow.
pub(super) fn write_letters(text: &LoroText, wanted: &str) -> LoroResult<()> {
    write_letters_within(text, 0..text.len_unicode(), wanted)
}

fn write_letters_within(text: &LoroText, within: Range<usize>, wanted: &str) -> LoroResult<()> {
    let stored: String = text.to_string().chars().take(within.end).skip(within.start).collect();
    let letters: Vec<_> = wanted.chars().collect();
    for change in words::smallest_changes(&stored, wanted).into_iter().rev() {
        let inserted: String = letters.get(change.new).unwrap_or_default().iter().collect();
        replace(text, within.start + change.old.start..within.start + change.old.end, &inserted)?;
    }
    Ok(())
}

/// The new characters go in among the old, and so have their marks without an op that marks.
pub(super) fn replace(text: &LoroText, range: Range<usize>, inserted: &str) -> LoroResult<()> {
    let first = range.len().min(1);
    text.insert(range.start + first, inserted)?;
    text.delete(range.start + first + inserted.chars().count(), range.len() - first)?;
    text.delete(range.start, first)
}

/// Changes the characters and the marks of `text` to `wanted`.
pub(super) fn write(text: &LoroText, wanted: &Text, style: MarkStyle) -> LoroResult<()> {
    write_within(text, 0..text.len_unicode(), wanted, style)
}

/// The same for one stretch of `text`.
pub(super) fn write_within(text: &LoroText, within: Range<usize>, wanted: &Text, style: MarkStyle) -> LoroResult<()> {
    let start = within.start;
    let plain = wanted.plain();
    write_letters_within(text, within, &plain)?;
    let stored = read(text).slice(start..start + plain.chars().count());
    let names: BTreeSet<_> = stored.spans.iter().chain(&wanted.spans).flat_map(|span| span.marks.keys()).collect();
    for name in names {
        for (range, mark) in differences(&stored, wanted, name, style) {
            let range = start + range.start..start + range.end;
            match mark {
                Some(attributes) => text.mark(range, name, style.value(name, attributes))?,
                None => text.unmark(range, name)?,
            }
        }
    }
    Ok(())
}

/// Where the mark `name` differs between two texts that have the same characters, and what it should be there.
fn differences<'a>(
    stored: &Text,
    wanted: &'a Text,
    name: &str,
    style: MarkStyle,
) -> Vec<(Range<usize>, Option<&'a Attributes>)> {
    // No block shows the bold of a line break, so that stays as it is.
    let skips_breaks = style == MarkStyle::Quill && !delta::LINE_FORMATS.contains(&name);
    let mut found: Vec<(Range<usize>, _)> = Vec::new();
    for (at, ((letter, old), (_, new))) in letters(stored).zip(letters(wanted)).enumerate() {
        let new = new.get(name);
        if is_same_mark(old.get(name), new) || (skips_breaks && letter == '\n') {
            continue;
        }
        match found.last_mut() {
            Some((range, mark)) if range.end == at && *mark == new => range.end += 1,
            _ => found.push((at..at + 1, new)),
        }
    }
    found
}

pub(super) fn letters(text: &Text) -> impl Iterator<Item = (char, &Marks)> {
    text.spans.iter().flat_map(|span| span.text.chars().map(|letter| (letter, &span.marks)))
}

/// A mark that was read has no null attributes.
fn is_same_mark(read: Option<&Attributes>, wanted: Option<&Attributes>) -> bool {
    match (read, wanted) {
        (Some(read), Some(wanted)) => {
            let mut set = wanted.iter().filter(|(_, value)| !value.is_null());
            wanted.values().filter(|value| !value.is_null()).count() == read.len()
                && set.all(|(key, value)| read.get(key) == Some(value))
        }
        _ => read.is_none() && wanted.is_none(),
    }
}

/// Sets and removes the attributes in `map` that differ between `stored` and `wanted`.
pub(super) fn write_attributes(map: &LoroMap, stored: &Attributes, wanted: &Attributes) -> LoroResult<()> {
    stored.keys().filter(|key| !wanted.contains_key(*key)).try_for_each(|key| map.delete(key))?;
    let mut changed = wanted.iter().filter(|(key, value)| stored.get(*key) != Some(value));
    changed.try_for_each(|(key, value)| map.insert(key, LoroValue::from(value.clone())))
}
