//! The JSON values that Cedar has no type for. Its own reader refuses them without saying which or why.

use std::collections::BTreeMap;

use serde_json::value::RawValue;

const MAX_DEPTH: usize = 64;

/// A value in `entities.json` that Cedar cannot hold.
pub(super) struct UnusableValue<'a> {
    /// As it stands in the file.
    pub text: &'a str,
    pub message: String,
    pub help: String,
}

/// The first such value among an entity's attributes and tags.
pub(super) fn first_unusable(entity: &RawValue) -> Option<UnusableValue<'_>> {
    let fields = children(entity, "");
    let own = fields.into_iter().filter(|(path, _)| ["attrs", "tags", "parents", "uid"].contains(&path.as_str()));
    own.filter_map(|(path, value)| find(value, &path, MAX_DEPTH)).min_by_key(|found| found.text.as_ptr().addr())
}

fn find<'a>(value: &'a RawValue, path: &str, depth_left: usize) -> Option<UnusableValue<'a>> {
    let text = value.get();
    let Some((cause, help)) = cause_and_help(text, path) else {
        let depth_left = depth_left.checked_sub(1)?;
        let found = children(value, path).into_iter().filter_map(|(path, child)| find(child, &path, depth_left));
        return found.min_by_key(|found| found.text.as_ptr().addr());
    };
    let shown: String = text.chars().take(40).collect();
    Some(UnusableValue { text, message: format!("`{path}` is {shown}, {cause}"), help })
}

fn children<'a>(value: &'a RawValue, path: &str) -> Vec<(String, &'a RawValue)> {
    if let Ok(fields) = serde_json::from_str::<BTreeMap<String, &RawValue>>(value.get()) {
        let dot = if path.is_empty() { "" } else { "." };
        return fields.into_iter().map(|(name, field)| (format!("{path}{dot}{name}"), field)).collect();
    }
    let items = serde_json::from_str::<Vec<&RawValue>>(value.get()).unwrap_or_default();
    items.into_iter().enumerate().map(|(index, item)| (format!("{path}[{index}]"), item)).collect()
}

fn cause_and_help(text: &str, path: &str) -> Option<(&'static str, String)> {
    if text == "null" {
        let help = "give it a value; or leave it out, and declare an attribute optional with `?`";
        return Some(("but Cedar has no null", help.into()));
    }
    let number = text.parse::<f64>().ok()?;
    let is_an_id = path == "uid.id" || path.ends_with("__entity.id") || path.starts_with("parents");
    if is_an_id {
        return Some(("but an ID is a string", "put it in quotes".into()));
    }
    if serde_json::from_str::<i64>(text).is_ok() {
        return None;
    }
    Some(if number.abs() >= i64::MAX as f64 {
        ("which is too large for Cedar's whole numbers", format!("a number lies from {} to {}", i64::MIN, i64::MAX))
    } else if number.fract() == 0.0 {
        let whole = text.split_once('.').filter(|_| !text.contains(['e', 'E'])).map(|(whole, _)| whole.to_owned());
        let whole = whole.unwrap_or_else(|| (number as i64).to_string());
        let help = format!("write {whole}; or, if the schema declares a `decimal`, write \"{whole}.0\" in quotes");
        ("but Cedar's numbers are whole, and have no decimal point or exponent", help)
    } else {
        let help = format!("use a smaller unit; or declare a `decimal`, and write \"{number}\" in quotes");
        ("but Cedar's numbers are whole", help)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn explained(attrs: &str) -> Option<String> {
        let entity = RawValue::from_string(format!(r#"{{ "note": null, "attrs": {attrs} }}"#)).unwrap();
        first_unusable(&entity).map(|found| format!("{}; {}", found.message, found.help))
    }

    #[test]
    fn each_kind_is_named_with_its_path() {
        for (attrs, start, help) in [
            (r#"{ "z": 1500.0, "a": null }"#, "`attrs.z` is 1500.0, but Cedar's numbers are whole", "write 1500;"),
            (r#"{ "a": [1, { "b": 1e3 }] }"#, "`attrs.a[1].b` is 1e3, but", "write 1000;"),
            (r#"{ "a": -0.25 }"#, "`attrs.a` is -0.25, but", "\"-0.25\" in quotes"),
            (r#"{ "a": 9223372036854775808 }"#, "`attrs.a` is 9223372036854775808, which is too large", "lies from"),
            (r#"{ "a": 1e999 }"#, "`attrs.a` is 1e999, which is too large", "lies from"),
            (r#"{ "a": null }"#, "`attrs.a` is null, but Cedar has no null", "leave it out"),
            (r#"{ "a": { "__entity": { "id": 7 } } }"#, "`attrs.a.__entity.id` is 7, but an ID", "quotes"),
        ] {
            let found = explained(attrs).unwrap();
            assert!(found.starts_with(start) && found.contains(help), "{found}");
        }
        assert_eq!(explained(r#"{ "a": -9223372036854775808, "b": "1.5", "c": [true] }"#), None);
    }
}
