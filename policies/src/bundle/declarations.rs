//! A bundle's own attributes for users, services and documents.
//!
//! Cedar lets a type be declared once. So `entity User { team?: String };` is taken out of its file, and its
//! attributes are added to the gateway's `User`.

use cedar_policy::SchemaFragment;
use serde_json::{Map, Value, json};

use super::{Problem, Problems, schema_file::SchemaFile};
use crate::model::{AttributeOwner, AttributeType, CORE_SCHEMA, DeclaredAttributes};

/// The attributes that a bundle declares, and the declarations that cannot be used.
#[derive(Default)]
pub(super) struct Declarations {
    pub attributes: DeclaredAttributes,
    pub problems: Vec<Problem>,
}

impl Declarations {
    /// Reads `files`. One that only adds attributes is left with its namespaces.
    pub fn take(files: &mut [SchemaFile]) -> Result<Self, Problems> {
        let mut found = Self::default();
        for file in files.iter_mut().filter(|file| file.is_core() && file.place.text.trim() != CORE_SCHEMA.trim()) {
            let built_in = SchemaFile::core()?.to_json()?;
            let mut json = file.to_json()?;
            let is_an_addition = json.get("").is_some_and(only_adds_attributes);
            for owner in AttributeOwner::ALL.iter().copied() {
                for (name, declared) in attributes_of(&json, owner).into_iter().flatten() {
                    let is_built_in = attributes_of(&built_in, owner).is_some_and(|own| own.contains_key(name));
                    let added =
                        if is_built_in { Err("the gateway supplies it") } else { found.add(owner, name, declared) };
                    // A copy of the gateway's schema has the built-in attributes too.
                    if let (Err(cause), true) = (added, is_an_addition) {
                        let message = format!("{owner} cannot have the attribute `{name}`: {cause}");
                        found.problems.push(file.place.next(name).problem(message));
                    }
                }
            }
            if is_an_addition {
                json.as_object_mut().and_then(|namespaces| namespaces.remove(""));
                file.fragment = from_json(file, json)?;
            }
        }
        Ok(found)
    }

    fn add(&mut self, owner: AttributeOwner, name: &str, declared: &Value) -> Result<(), &'static str> {
        let kind = read_type(declared).ok_or("its type must be String, Long, Bool, or a Set of one of those")?;
        if declared.get("required") != Some(&Value::Bool(false)) {
            return Err("not everyone will have it, so put `?` after its name");
        } else if name.starts_with("__") {
            return Err("Cedar reserves names that start with two underscores");
        }
        let first = self.attributes.0.entry(owner).or_default().entry(name.to_owned()).or_insert(kind.clone());
        if *first == kind { Ok(()) } else { Err("another file declares it with another type") }
    }

    /// Adds the attributes to the types that `file` declares.
    pub fn add_to(&self, file: &mut SchemaFile) -> Result<(), Problems> {
        if self.attributes.0.is_empty() || !file.is_core() {
            return Ok(());
        }
        let mut json = file.to_json()?;
        for (owner, attributes) in &self.attributes.0 {
            let Some(Value::Object(entity)) = json.pointer_mut(&format!("//entityTypes/{owner}")) else { continue };
            let shape = entity.entry("shape").or_insert_with(|| json!({ "type": "Record", "attributes": {} }));
            let Some(Value::Object(own)) = shape.get_mut("attributes") else { continue };
            for (name, kind) in attributes {
                let mut declared = write_type(kind);
                declared.insert("required".into(), false.into());
                own.insert(name.clone(), declared.into());
            }
        }
        file.fragment = from_json(file, json)?;
        Ok(())
    }
}

fn from_json(file: &SchemaFile, json: Value) -> Result<SchemaFragment, Problems> {
    SchemaFragment::from_json_value(json).map_err(|error| file.place.cedar(&error).into())
}

fn attributes_of(schema: &Value, owner: AttributeOwner) -> Option<&Map<String, Value>> {
    schema.pointer(&format!("//entityTypes/{owner}/shape/attributes"))?.as_object()
}

/// Whether the empty namespace of a file says nothing but what users, services or documents have.
fn only_adds_attributes(namespace: &Value) -> bool {
    let entries = |part: &str| namespace.get(part).and_then(Value::as_object).into_iter().flatten();
    let is_only_a_shape =
        |entity: &Value| ["memberOfTypes", "tags", "enum"].iter().all(|part| entity.get(part).is_none());
    entries("actions").chain(entries("commonTypes")).next().is_none()
        && entries("entityTypes")
            .all(|(name, entity)| name.parse::<AttributeOwner>().is_ok() && is_only_a_shape(entity))
}

fn read_type(declared: &Value) -> Option<AttributeType> {
    let name = declared.get("name").or_else(|| declared.get("type"))?.as_str()?;
    match name.trim_start_matches("__cedar::") {
        "String" => Some(AttributeType::String),
        "Long" => Some(AttributeType::Long),
        "Bool" | "Boolean" => Some(AttributeType::Bool),
        "Set" => {
            let element = read_type(declared.get("element")?)?;
            (!matches!(element, AttributeType::Set(_))).then(|| AttributeType::Set(Box::new(element)))
        }
        _ => None,
    }
}

fn write_type(kind: &AttributeType) -> Map<String, Value> {
    let name = match kind {
        AttributeType::Bool => "Boolean",
        AttributeType::Long => "Long",
        AttributeType::String => "String",
        AttributeType::Set(_) => "Set",
    };
    let mut declared = Map::from_iter([("type".to_owned(), name.into())]);
    if let AttributeType::Set(element) = kind {
        declared.insert("element".into(), write_type(element).into());
    }
    declared
}

#[cfg(test)]
mod tests {
    use crate::{AttributeOwner, Bundle, Engine, check_bundle, model::CORE_SCHEMA};

    fn bundle(extra: &[(&str, &str)]) -> Bundle {
        let mut files = Bundle::standard().files().clone();
        files.extend(extra.iter().map(|(name, text)| (name.to_string(), text.to_string())));
        Bundle::new(files).unwrap()
    }

    #[test]
    fn attributes_are_declared_in_any_schema_file() {
        let copy = CORE_SCHEMA.replace("auditor: Bool", "auditor: Bool, level?: Long");
        let policy = r#"@id("a") forbid(principal is User, action, resource is Doc)
            when { principal has level && principal has team && resource has teams }
            when { principal.level > 1 && resource.teams.contains(principal.team) };"#;
        let bundle = bundle(&[
            ("schema.cedarschema", &copy),
            ("a.cedarschema", "entity User, Service { team?: String };"),
            (
                "b.cedarschema",
                "entity User { team?: String }; entity Doc { teams?: Set<String> }; namespace A { entity B; }",
            ),
            ("a.cedar", policy),
        ]);
        assert_eq!(check_bundle(&bundle).unwrap().warnings.len(), 0);
        let engine = Engine::load(1, &bundle).unwrap();
        let declared = |owner| engine.attributes().of(owner).iter().map(|(name, kind)| format!("{name}: {kind}"));
        let all: Vec<_> = AttributeOwner::ALL.iter().copied().flat_map(declared).collect();
        assert_eq!(all, ["level: Long", "team: String", "team: String", "teams: Set<String>"]);
    }

    #[test]
    fn an_attribute_that_cannot_be_stored_is_refused_at_its_line() {
        for (declaration, cause) in [
            ("team: String", "put `?`"),
            ("team?: ipaddr", "its type must be"),
            ("team?: Set<Set<String>>", "its type must be"),
            ("operator?: Bool", "the gateway supplies it"),
            ("level?: String", "another type"),
        ] {
            let schema = format!("entity User {{\n{declaration}\n}};");
            let files = [("a.cedarschema", "entity User { level?: Long };"), ("b.cedarschema", &schema)];
            let problem = check_bundle(&bundle(&files)).err().unwrap().to_string();
            assert!(problem.starts_with("b.cedarschema:2:") && problem.contains(cause), "{problem}");
        }
    }
}
