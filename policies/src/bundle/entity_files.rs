//! A bundle's `entities.json` files.

use std::collections::BTreeMap;

use cedar_policy::{Entities, Entity, Schema};
use serde_json::{Value, value::RawValue};

use super::{
    Problem, Problems,
    application::{Key, key_of},
    json_values::first_unusable,
};

/// Checks each entity against `schema`, and returns them in the explicit form that needs none.
pub(crate) fn read(files: &[(String, String)], schema: &Schema) -> Result<BTreeMap<Key, Value>, Problems> {
    let mut entities = BTreeMap::new();
    let mut problems = Vec::new();
    for (file, text) in files {
        let items: Vec<&RawValue> = serde_json::from_str(text).map_err(|error| {
            Problem::at(file, text, error.line(), error.column(), format!("{error}; expected a list of entities"))
        })?;
        for item in items {
            let place = |part: &str, length: usize, message: String| {
                let offset = part.as_ptr().addr() - text.as_ptr().addr();
                Problem::new(file, &text.as_str().into(), (offset, length).into(), message)
            };
            let at_item = |message| place(item.get(), 1, message);
            problems.push(match Entity::from_json_str(item.get(), Some(schema)) {
                Err(error) => match first_unusable(item) {
                    Some(value) => place(value.text, value.text.len(), value.message).with_help(value.help),
                    None => at_item(with_causes(&error)),
                },
                Ok(entity) if entity.uid().type_name().namespace().is_empty() => at_item(format!(
                    "{} is the gateway's to supply; only entities of your own namespaces can be fixed",
                    entity.uid()
                )),
                Ok(entity) => match entities.insert(entity.uid(), entity) {
                    Some(first) => at_item(format!("{} is listed twice", first.uid())),
                    None => continue,
                },
            });
            if problems.len() == Problems::MAX_REPORTED {
                break;
            }
        }
    }
    Problems::check(problems)?;

    let Some((file, text)) = files.first() else { return Ok(BTreeMap::new()) };
    let closed = Entities::from_entities(entities.into_values(), None)
        .map_err(Box::new)
        .and_then(|all| Ok(all.to_json_value()?));
    match closed.map_err(|error| Problem::at(file, text, 1, 1, with_causes(&error)))? {
        Value::Array(all) => {
            Ok(all.into_iter().filter_map(|entity| Some((key_of(entity.get("uid")?)?, entity))).collect())
        }
        _ => Ok(BTreeMap::new()),
    }
}

fn with_causes(error: &(dyn std::error::Error + 'static)) -> String {
    std::iter::successors(Some(error), |error| error.source()).map(ToString::to_string).collect::<Vec<_>>().join(": ")
}
