//! From several schema files to one schema.

use cedar_policy::{Schema, SchemaError, SchemaFragment};
use miette::Diagnostic;

use super::{
    Problem, Problems, SourceLocation,
    schema_file::SchemaFile,
    shadowing::{ALIAS_PREFIX, Declarations, without_aliases},
};

pub(super) fn merge(files: Vec<&SchemaFile>) -> Result<Schema, Problems> {
    match Schema::from_schema_fragments(files.iter().map(|file| file.fragment.clone())) {
        Err(SchemaError::TypeShadowing(_) | SchemaError::ActionShadowing(_)) => merge_by_aliases(&files),
        merged => merged.map_err(|error| locate(&error, &files).into()),
    }
}

fn merge_by_aliases(files: &[&SchemaFile]) -> Result<Schema, Problems> {
    let mut originals = Vec::new();
    for file in files {
        originals.push(file.to_json()?);
    }
    let declarations = Declarations::of(&originals);
    let mut fragments = Vec::new();
    for (file, original) in files.iter().zip(&originals) {
        let mut aliased = original.clone();
        declarations.use_aliases(&mut aliased);
        // A fragment that is read from JSON has no line numbers for its errors.
        fragments.push(if aliased == *original {
            file.fragment.clone()
        } else {
            SchemaFragment::from_json_value(aliased).map_err(|error| file.place.cedar(&error))?
        });
    }
    let schema = Schema::from_schema_fragments(fragments).map_err(|error| {
        let mut problem = locate(&error, files);
        problem.message = problem.message.replace(ALIAS_PREFIX, "");
        problem
    })?;
    Ok(without_aliases(&schema))
}

/// The error carries its source text, but not the name of the file.
fn locate(error: &SchemaError, files: &[&SchemaFile]) -> Problem {
    let span = error.labels().and_then(|mut labels| labels.next()).map(|label| *label.inner());
    let quoted = span.zip(error.source_code()).and_then(|(span, code)| code.read_span(&span, 0, 0).ok());
    let is_source = |file: &&&SchemaFile| {
        quoted.as_ref().is_some_and(|quoted| {
            let rest = file.place.text.as_bytes().get(quoted.span().offset()..);
            rest.is_some_and(|rest| rest.starts_with(quoted.data()))
        })
    };
    let place = files.iter().find(is_source).or(files.last()).map(|file| file.place.clone());
    place.unwrap_or_else(|| SourceLocation::start("(schema)", "".into())).cedar(error)
}

#[cfg(test)]
mod tests {
    use cedar_policy_core::validator::ValidatorSchema;

    use super::*;

    fn merged(texts: &[&str]) -> Result<Schema, Problems> {
        let read = |(number, text): (usize, &&str)| {
            SchemaFile::new(SourceLocation::start(&format!("{number}.cedarschema"), (*text).into())).unwrap()
        };
        let files: Vec<_> = texts.iter().enumerate().map(read).collect();
        merge(std::iter::once(&SchemaFile::core().unwrap()).chain(&files).collect())
    }

    fn attribute(schema: &Schema, entity: &str, name: &str) -> String {
        let schema: &ValidatorSchema = schema.as_ref();
        schema.get_entity_type(&entity.parse().unwrap()).unwrap().attr(name).unwrap().attr_type.to_string()
    }

    #[test]
    fn shadowing_every_name_leaves_the_gateways_schema_as_it_is() {
        let alone = merged(&[]).unwrap();
        let types = alone.entity_types().map(|name| format!("entity {name};"));
        let actions = alone.actions().map(|action| format!("action \"{}\";", action.id().escaped()));
        let all: String = types.chain(actions).collect();
        let both = merged(&[&format!("namespace A {{ type Context = Long; entity Grants; {all} }}")]).unwrap();
        let [alone, both]: [&ValidatorSchema; 2] = [alone.as_ref(), both.as_ref()];
        assert!(alone.entity_types().all(|entity| both.get_entity_type(entity.name()) == Some(entity)));
        assert!(alone.action_ids().all(|action| both.get_action_id(action.name()) == Some(action)));
        assert_eq!(both.action_ids().count(), 2 * alone.action_ids().count());
    }

    #[test]
    fn a_name_means_the_namespaces_own_if_it_has_one_and_else_the_gateways() {
        let schema = merged(&[
            "namespace A { entity User; action read; }",
            "namespace A { entity Note { by: User, on: Doc }; action skim in [read]; }",
            "namespace B { entity Note { by: Set<User>, other: A::User }; action skim in [read]; }",
        ])
        .unwrap();
        assert_eq!(attribute(&schema, "A::Note", "by"), "A::User");
        assert_eq!(attribute(&schema, "A::Note", "on"), "Doc");
        assert_eq!(attribute(&schema, "B::Note", "by"), "Set<User>");
        assert_eq!(attribute(&schema, "B::Note", "other"), "A::User");
        let actions = schema.action_entities().unwrap();
        for (action, group) in [("A::Action", "A::Action"), ("B::Action", "Action")] {
            let action = format!("{action}::\"skim\"").parse().unwrap();
            assert!(actions.is_ancestor_of(&format!("{group}::\"read\"").parse().unwrap(), &action));
        }
    }

    #[test]
    fn a_fault_beside_a_shared_name_keeps_its_line() {
        let problems = merged(&["namespace A {\n entity User { boss: Missing };\n}", "namespace B {}"]).unwrap_err();
        assert!(problems.to_string().starts_with("0.cedarschema:2:"), "{problems}");
    }
}
