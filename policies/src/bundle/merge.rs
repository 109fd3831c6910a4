//! From several schema files to one schema.

use cedar_policy::Schema;
use miette::Diagnostic;

use super::{Problems, SourceLocation, schema_file::SchemaFile};

pub(super) fn merge(files: Vec<&SchemaFile>) -> Result<Schema, Problems> {
    Schema::from_schema_fragments(files.iter().map(|file| file.fragment.clone())).map_err(|error| {
        // The error carries its source text, but not the name of the file.
        let span = error.labels().and_then(|mut labels| labels.next()).map(|label| *label.inner());
        let quoted = span.zip(error.source_code()).and_then(|(span, code)| code.read_span(&span, 0, 0).ok());
        let is_source = |file: &&&SchemaFile| {
            quoted.as_ref().is_some_and(|quoted| {
                let rest = file.place.text.as_bytes().get(quoted.span().offset()..);
                rest.is_some_and(|rest| rest.starts_with(quoted.data()))
            })
        };
        let place = files.iter().find(is_source).or(files.last()).map(|file| file.place.clone());
        place.unwrap_or_else(|| SourceLocation::start("(schema)", "".into())).cedar(&error).into()
    })
}
