//! From the JSON values of a question to Cedar's, by the types that the schema declares.

use std::{fmt::Display, net::IpAddr};

use cedar_policy_core::validator::types::{Attributes, EntityKind, Type};
use serde_json::{Map, Value, json};

use super::AuthzenQuestion;
use crate::model::{Timestamp, reference, uid};

/// Fits the values of one question.
pub(super) struct Fitter<'a>(pub &'a AuthzenQuestion);

impl Fitter<'_> {
    pub fn context(&self, declared: &Attributes, now: Timestamp) -> Result<Map<String, Value>, String> {
        let mut given = self.0.context.clone();
        given.retain(|_, value| !value.is_null());
        let type_of = |name: &str| declared.get_attr(name).map(|attribute| &*attribute.attr_type);
        let is_gateways_time = match type_of("now") {
            _ if self.0.is_first_format() => true,
            Some(Type::String) => !given.contains_key("now"),
            other => is_extension(other, "datetime"),
        };
        if is_gateways_time {
            given.insert("now".into(), json!(now.whole_second()));
        }
        if let Some(address) = self.subjects_address().filter(|_| is_extension(type_of("ip"), "ipaddr")) {
            given.entry("ip").or_insert(json!(address));
        }
        self.record(&given, declared, &"context")
    }

    fn subjects_address(&self) -> Option<IpAddr> {
        let given = self.0.subject.properties.get("ip_address").filter(|_| !self.0.is_first_format())?;
        given.as_str()?.parse().ok().map(|address: IpAddr| address.to_canonical())
    }

    /// Keeps the fields that the schema declares. A policy that reads an absent one fails, and so denies.
    pub fn record(
        &self,
        given: &Map<String, Value>,
        declared: &Attributes,
        path: &dyn Display,
    ) -> Result<Map<String, Value>, String> {
        let present = declared.iter().filter_map(|(name, kind)| Some((name, kind, given.get(name.as_str())?)));
        let fitted = present.filter(|(_, _, value)| !value.is_null()).map(|(name, kind, value)| {
            Ok((name.to_string(), self.value(value, &kind.attr_type, &format_args!("{path}.{name}"))?))
        });
        fitted.collect()
    }

    /// The schema alone says what a value is, so a caller's text cannot pose as an entity or a function.
    fn value(&self, value: &Value, kind: &Type, path: &dyn Display) -> Result<Value, String> {
        let mismatch = || format!("{path} must be of type {kind}");
        match (kind, value) {
            (Type::Bool(_), Value::Bool(_)) | (Type::String, Value::String(_)) => Ok(value.clone()),
            (Type::Long, Value::Number(number)) if number.is_i64() => Ok(value.clone()),
            (Type::Set { element_type: Some(element) }, Value::Array(items)) => {
                items.iter().map(|item| self.value(item, element, path)).collect()
            }
            (Type::Record { attrs, .. }, Value::Object(fields)) => self.record(fields, attrs, path).map(Value::Object),
            (Type::Entity(EntityKind::Entity(types)), _) => {
                let entity_type = types.get_single_entity().ok_or_else(mismatch)?.to_string();
                let id = self.entity_id(value, &entity_type).ok_or_else(mismatch)?;
                Ok(reference(uid(&entity_type, id)))
            }
            (Type::ExtensionType { name }, _) => self.extension(value, &name.to_string()).ok_or_else(mismatch),
            _ => Err(mismatch()),
        }
    }

    fn entity_id<'v>(&self, value: &'v Value, entity_type: &str) -> Option<&'v str> {
        let Some(explicit) = self.escape(value, "__entity") else { return value.get("id").unwrap_or(value).as_str() };
        let named = explicit.get("type")?.as_str()?;
        let is_declared = named == entity_type || format!("{}::{named}", self.0.namespace) == entity_type;
        explicit.get("id").filter(|_| is_declared)?.as_str()
    }

    fn extension(&self, value: &Value, type_name: &str) -> Option<Value> {
        let function = if type_name == "ipaddr" { "ip" } else { type_name };
        let text = match self.escape(value, "__extn") {
            Some(call) if call.get("fn")? == function => call.get("arg")?.as_str()?,
            _ => value.as_str()?,
        };
        // Cedar's own form is narrower than RFC 3339.
        let time = text.parse::<Timestamp>().ok().filter(|_| function == "datetime");
        Some(json!({ "__extn": { "fn": function, "arg": time.map_or(json!(text), |time| json!(time)) } }))
    }

    /// What stands under `name`, if the value is in Cedar's own explicit form.
    fn escape<'v>(&self, value: &'v Value, name: &str) -> Option<&'v Value> {
        value.get(name).filter(|_| !self.0.is_first_format())
    }
}

fn is_extension(kind: Option<&Type>, expected: &str) -> bool {
    matches!(kind, Some(Type::ExtensionType { name }) if name.to_string() == expected)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Bundle, Engine};

    /// The value that a policy gets for `context.FIELD`, in the current format and in the first.
    fn fitted(field: &str, kind: &str, given: Value) -> [Result<Value, String>; 2] {
        let schema = format!(
            "namespace A {{ entity e; action a appliesTo {{ principal: e, resource: e, context: {{ {field}: {kind} }} }}; }}"
        );
        let engine = Engine::load(1, &Bundle::from_stored([("a.cedarschema".into(), schema)].into())).unwrap();
        let party = json!({ "type": "e", "id": "1", "properties": { "ip_address": "192.0.2.1" } });
        let question = json!({
            "namespace": "A", "subject": party, "action": "a", "resource": party, "context": { field: given },
        });
        let mut old: AuthzenQuestion = serde_json::from_value(question).unwrap();
        let new = old.clone();
        old.mark_as_first_format();
        [new, old].map(|question| {
            let request = engine.applications().unwrap().fit(&question, Timestamp::from_millis(0))?;
            Ok(request.context.get(field).cloned().unwrap_or_default())
        })
    }

    #[test]
    fn now_is_the_gateways_as_a_datetime_and_else_the_callers() {
        let epoch = json!("1970-01-01T00:00:00Z");
        let [new, old] = fitted("now", "datetime", json!("2001-01-01T00:00:00Z"));
        assert_eq!((&new, &new.as_ref().unwrap()["__extn"]["arg"]), (&old, &epoch));
        assert_eq!(fitted("now", "String", json!("noon")), [Ok(json!("noon")), Ok(epoch.clone())]);
        assert_eq!(fitted("now", "String", Value::Null), [Ok(epoch.clone()), Ok(epoch)]);
        let refused = Err("context.now must be of type Long".to_owned());
        assert_eq!(fitted("now", "Long", json!(7)), [Ok(json!(7)), refused.clone()]);
        assert_eq!(fitted("now", "Long", Value::Null), [Ok(Value::Null), refused]);
    }

    #[test]
    fn an_explicit_value_must_be_of_the_declared_type() {
        let entity = |kind: &str| json!({ "__entity": { "type": kind, "id": "2" } });
        for kind in ["A::e", "e"] {
            let [new, old] = fitted("x", "e", entity(kind));
            assert_eq!((new, old.is_err()), (Ok(entity("A::e")), true));
        }
        assert!(fitted("x", "e", entity("User"))[0].is_err());
        assert!(fitted("x", "String", entity("A::e"))[0].is_err());
        let call = json!({ "__extn": { "fn": "decimal", "arg": "1.5" } });
        assert_eq!(fitted("x", "decimal", call.clone())[0], Ok(call.clone()));
        assert!(fitted("x", "ipaddr", call)[0].is_err());
    }

    #[test]
    fn the_subjects_address_stands_in_for_a_missing_one() {
        let address = |text: &str| Ok(json!({ "__extn": { "fn": "ip", "arg": text } }));
        assert_eq!(fitted("ip", "ipaddr", Value::Null), [address("192.0.2.1"), Ok(Value::Null)]);
        assert_eq!(fitted("ip", "ipaddr", json!("::1")), [address("::1"), address("::1")]);
    }
}
