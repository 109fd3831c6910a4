//! From a bundle's text to Cedar's policies and schema, with every fault placed in its file.

use std::{collections::HashMap, sync::Arc};

use cedar_policy::{Entities, PolicyId, PolicySet, Schema, SchemaFragment, ValidationMode, Validator};
use miette::{Diagnostic, SourceSpan};

use crate::{
    Bundle, Problem, Problems,
    bundle::{CORE_SCHEMA, FileKind},
    engine::policy_name,
};

/// Cedar recurses once for each level, and a stack overflow aborts the process.
const MAX_EXPRESSION_DEPTH: usize = 100;
const MAX_SCHEMA_DEPTH: usize = 32;

/// Validates a bundle strictly, and returns its warnings.
///
/// The policies must fit the bundle's copy of the schema, if it has one, and also the gateway's
/// own: a copy that promises an attribute which the gateway never supplies would pass a policy that
/// then fails on every call.
pub fn check_bundle(bundle: &Bundle) -> Result<Vec<Problem>, Problems> {
    let parsed = Parsed::new(bundle)?;
    let is_core = |file: &&SchemaFile| file.fragment.namespaces().any(|name| name.is_none());
    if parsed.schemas.iter().any(|file| is_core(&file) && &*file.place.text != CORE_SCHEMA) {
        parsed.validate(merge(parsed.schemas.iter().collect())?)?;
    }
    let core = SchemaFile::new(Place::start("(built-in schema)", CORE_SCHEMA.into()))?;
    let additions = parsed.schemas.iter().filter(|file| !is_core(file));
    let warnings = parsed.validate(merge(std::iter::once(&core).chain(additions).collect())?)?;
    parsed.action_entities()?;
    Ok(warnings)
}

#[derive(Clone)]
struct Place {
    file: String,
    text: Arc<str>,
    span: SourceSpan,
}

impl Place {
    fn start(file: &str, text: Arc<str>) -> Self {
        Self { file: file.to_owned(), text, span: (0, 0).into() }
    }

    fn problem(&self, message: String) -> Problem {
        Problem::new(&self.file, &self.text, self.span, message)
    }

    fn cedar(&self, diagnostic: &dyn Diagnostic) -> Problem {
        Problem::from_cedar(&self.file, &self.text, self.span, diagnostic)
    }

    /// The first line of the next `source` after this place.
    fn next(&self, source: &str) -> Self {
        let from = self.span.offset() + self.span.len();
        let found = self.text.get(from..).and_then(|rest| rest.find(source));
        let length = source.lines().next().map_or(0, str::len);
        Self { span: found.map_or(self.span, |at| (from + at, length).into()), ..self.clone() }
    }
}

struct SchemaFile {
    place: Place,
    fragment: SchemaFragment,
}

impl SchemaFile {
    fn new(place: Place) -> Result<Self, Problems> {
        if let Some(offset) = too_deep_at(&place.text) {
            let message = format!("types nest more than {MAX_SCHEMA_DEPTH} deep");
            return Err(Place { span: (offset, 1).into(), ..place }.problem(message).into());
        }
        let parsed = SchemaFragment::from_cedarschema_str(&place.text).map(|(fragment, _)| fragment);
        Ok(Self { fragment: parsed.map_err(|error| place.cedar(&error))?, place })
    }
}

/// Cedar's schema parser has no depth limit of its own.
fn too_deep_at(schema: &str) -> Option<usize> {
    let (mut depth, mut in_string, mut in_comment) = (0_usize, false, false);
    let mut bytes = schema.bytes().enumerate().peekable();
    while let Some((offset, byte)) = bytes.next() {
        match byte {
            b'\n' | b'\r' => in_comment = false,
            _ if in_comment => {}
            b'\\' if in_string => drop(bytes.next()),
            b'"' => in_string = !in_string,
            _ if in_string => {}
            b'/' => in_comment = matches!(bytes.peek(), Some((_, b'/'))),
            b'{' | b'<' if depth == MAX_SCHEMA_DEPTH => return Some(offset),
            b'{' | b'<' => depth += 1,
            b'}' | b'>' => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    None
}

fn merge(files: Vec<&SchemaFile>) -> Result<Schema, Problems> {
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
        place.unwrap_or_else(|| Place::start("(schema)", "".into())).cedar(&error).into()
    })
}

pub(crate) struct Parsed {
    pub policies: PolicySet,
    places: HashMap<String, Place>,
    schemas: Vec<SchemaFile>,
}

impl Parsed {
    pub fn new(bundle: &Bundle) -> Result<Self, Problems> {
        let mut parsed = Self { policies: PolicySet::new(), places: HashMap::new(), schemas: Vec::new() };
        let mut problems = Vec::new();
        for (file, text) in bundle.files() {
            let place = Place::start(file, text.as_str().into());
            match FileKind::of(file) {
                Some(FileKind::Policies) => parsed.add_policies(place, &mut problems),
                Some(FileKind::Schema) => match SchemaFile::new(place) {
                    Ok(schema) => parsed.schemas.push(schema),
                    Err(Problems(found)) => problems.extend(found),
                },
                Some(FileKind::Tests) | None => {}
            }
        }
        Problems::check(problems).map(|()| parsed)
    }

    fn add_policies(&mut self, mut place: Place, problems: &mut Vec<Problem>) {
        let set = match PolicySet::from_str_with_depth_limit(&place.text, MAX_EXPRESSION_DEPTH) {
            Ok(set) => set,
            Err(errors) => return problems.extend(errors.iter().map(|error| place.cedar(error))),
        };
        for template in set.templates() {
            let problem = place.next(&template.to_string()).problem("templates are not supported".into());
            problems.push(problem.with_help("name the principal and the resource, or use a grant"));
        }
        // Cedar numbers a file's policies in order: policy0, policy1, and so on.
        let mut policies: Vec<_> = set.policies().collect();
        policies.sort_by_cached_key(|policy| {
            let name = policy_name(policy.id());
            (name.len(), name)
        });
        for policy in policies {
            place = place.next(&policy.to_string());
            let Some(id) = policy.annotation("id").filter(|id| !id.trim().is_empty()) else {
                let help = r#"put @id("a-short-name") before it; the audit log names policies by it"#;
                problems.push(place.problem("this policy has no @id".into()).with_help(help));
                continue;
            };
            if let Some(first) = self.places.get(id) {
                let first = first.problem(String::new());
                let message = format!("@id {id:?} is already used at {}:{}", first.file, first.line);
                problems.push(place.problem(message));
            } else if let Err(error) = self.policies.add(policy.new_id(PolicyId::new(id))) {
                problems.push(place.cedar(&error));
            } else {
                self.places.insert(id.to_owned(), place.clone());
            }
        }
    }

    fn validate(&self, schema: Schema) -> Result<Vec<Problem>, Problems> {
        let result = Validator::new(schema).validate(&self.policies, ValidationMode::Strict);
        let place = |id: &PolicyId| {
            let known = self.places.get(&policy_name(id)).cloned();
            known.unwrap_or_else(|| Place::start("(policies)", "".into()))
        };
        Problems::check(result.validation_errors().map(|e| place(e.policy_id()).cedar(e)).collect())?;
        Ok(result.validation_warnings().map(|w| place(w.policy_id()).cedar(w).into_warning()).collect())
    }

    pub fn action_entities(&self) -> Result<Entities, Problems> {
        let Some(first) = self.schemas.first() else { return Ok(Entities::empty()) };
        let core = SchemaFile::new(Place::start("(built-in schema)", CORE_SCHEMA.into()))?;
        let has_core = self.schemas.iter().any(|file| file.fragment.namespaces().any(|name| name.is_none()));
        let files = (!has_core).then_some(&core).into_iter().chain(&self.schemas).collect();
        merge(files)?.action_entities().map_err(|error| first.place.cedar(&error).into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Action;

    fn problems(extra: &[(&str, &str)]) -> Vec<String> {
        let mut files = Bundle::standard().files().clone();
        files.extend(extra.iter().map(|(name, text)| (name.to_string(), text.to_string())));
        let found = check_bundle(&Bundle::new(files).unwrap()).err();
        found.map_or(Vec::new(), |found| found.0.iter().map(Problem::to_string).collect())
    }

    #[test]
    fn the_default_bundle_is_clean_and_its_schema_has_exactly_our_actions() {
        assert_eq!(check_bundle(&Bundle::standard()).unwrap().len(), 0);
        let schema = Schema::from_cedarschema_str(CORE_SCHEMA).unwrap().0;
        let mut declared: Vec<Action> = schema.actions().map(|a| a.id().unescaped().parse().unwrap()).collect();
        declared.sort();
        assert_eq!(declared, Action::ALL);
    }

    #[test]
    fn each_fault_is_placed_at_its_file_and_line() {
        let all = "permit(principal, action, resource)";
        for (source, expected) in [
            (format!("\n@id(\"a\")\n{all} when {{ 1 + }};"), "x/bad.cedar:3:"),
            (format!("@id(\"a\") {all};\n\n{all};"), "x/bad.cedar:3:1: this policy has no @id"),
            (
                format!("\n@id(\"grant-read\") {all};"),
                "x/bad.cedar:2:1: @id \"grant-read\" is already used at modes.cedar:2",
            ),
            (format!("@id(\"a\") {all}\nwhen {{ principal.shoe }};"), "x/bad.cedar:2:"),
            ("\n@id(\"a\") permit(principal == ?principal, action, resource);".into(), "x/bad.cedar:2:1: templates"),
        ] {
            let found = problems(&[("x/bad.cedar", &source)]);
            assert!(found.len() == 1 && found[0].starts_with(expected), "{found:?}");
        }
        let found = problems(&[("a.cedarschema", "namespace A {\n entity B { c: Missing };\n}")]);
        assert!(found[0].starts_with("a.cedarschema:2:"), "{found:?}");
    }

    #[test]
    fn a_schema_copy_cannot_promise_what_the_gateway_does_not_supply() {
        let schema = CORE_SCHEMA.replace("operator: Bool", "operator: Bool, cleared: Bool");
        let policy = r#"@id("a") permit(principal is User, action, resource) when { principal.cleared };"#;
        let found = problems(&[("schema.cedarschema", &schema), ("a.cedar", policy)]);
        assert!(found.len() == 1 && found[0].contains("cleared"), "{found:?}");
    }

    #[test]
    fn deep_nesting_is_an_error_and_not_an_abort() {
        let deep = format!("{}true{}", "(".repeat(20_000), ")".repeat(20_000));
        let long = vec!["true"; 20_000].join(" && ");
        for condition in [deep, long] {
            let policy = format!("@id(\"a\") permit(principal, action, resource) when {{ {condition} }};");
            assert!(problems(&[("a.cedar", &policy)])[0].contains("depth"));
        }
        let schema = format!("type T = {}Long{};", "Set<".repeat(20_000), ">".repeat(20_000));
        assert!(problems(&[("a.cedarschema", &schema)])[0].contains("nest"));
    }
}
