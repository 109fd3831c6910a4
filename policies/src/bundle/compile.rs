//! From a bundle's text to Cedar's policies and schema, with every fault placed in its file.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use cedar_policy::{Effect, Entities, Policy, PolicyId, PolicySet, Schema, ValidationMode, Validator};

use super::{
    Applications, Bundle, FileKind, Problem, Problems, SourceLocation, declarations::Declarations, entity_files,
    merge::merge, redeclared_types, schema_file::SchemaFile, undeclared_attributes::AttributeNames, warnings,
};
use crate::model::{Action, CORE_SCHEMA, DeclaredAttributes};

/// Cedar recurses once for each level, and a stack overflow aborts the process.
const MAX_EXPRESSION_DEPTH: usize = 100;

/// A valid bundle, as Cedar sees it.
pub struct ValidatedBundle {
    /// The gateway's schema, with the bundle's own namespaces.
    pub schema: Schema,
    pub policies: PolicySet,
    /// A `forbid` describes requests that must never be allowed, and a `permit` those that always must.
    pub invariants: PolicySet,
    /// The entities of `entities.json`, by type and ID.
    pub fixed: BTreeMap<(String, String), serde_json::Value>,
    pub warnings: Vec<Problem>,
    /// Those of the warnings that would make a proof unsound.
    pub unmodelled: Vec<Problem>,
}

/// Validates a bundle strictly.
///
/// The policies must fit the bundle's copy of the schema, if it has one, and also the gateway's
/// own: a copy that promises an attribute which the gateway never supplies would pass a policy that
/// then fails on every call.
pub fn check_bundle(bundle: &Bundle) -> Result<ValidatedBundle, Problems> {
    let parsed = Parsed::new(bundle)?;
    Problems::check(parsed.declarations.problems.clone())?;
    Problems::check(parsed.misplaced_confirms())?;
    Problems::check(redeclared_types::find(&parsed.schemas)?)?;
    if parsed.schemas.iter().any(|file| file.is_core() && file.place.text.trim() != CORE_SCHEMA.trim()) {
        parsed.validate(&merge(parsed.schemas.iter().collect())?)?;
    }
    let core = parsed.core_schema()?;
    let additions = parsed.schemas.iter().filter(|file| !file.is_core());
    let schema = merge(std::iter::once(&core).chain(additions).collect())?;
    let mut warnings = parsed.validate(&schema)?;
    let (actions, Applications { fixed, .. }) = parsed.actions_and_applications()?;
    parsed.check_ungrouped(&actions)?;

    let attributes = AttributeNames::of(std::iter::once(&core).chain(&parsed.schemas));
    let found = warnings::find(&parsed, &schema, &attributes, &fixed);
    warnings.extend(found.all);
    Ok(ValidatedBundle {
        schema,
        policies: parsed.policies,
        invariants: parsed.invariants,
        fixed,
        warnings,
        unmodelled: found.unmodelled,
    })
}

/// A bundle whose files have been parsed, but not validated.
#[derive(Default)]
pub(crate) struct Parsed {
    pub policies: PolicySet,
    pub invariants: PolicySet,
    /// Of policies and invariants, which share one set of IDs.
    places: HashMap<String, SourceLocation>,
    schemas: Vec<SchemaFile>,
    declarations: Declarations,
    pub entity_files: Vec<(String, String)>,
}

impl Parsed {
    pub fn new(bundle: &Bundle) -> Result<Self, Problems> {
        let mut parsed = Self::default();
        let mut problems = Vec::new();
        for (file, text) in bundle.files() {
            let place = SourceLocation::start(file, text.as_str().into());
            match FileKind::of(file) {
                Some(kind @ (FileKind::Policies | FileKind::Invariants)) => {
                    parsed.add_policies(kind, place, &mut problems)
                }
                Some(FileKind::Entities) => parsed.entity_files.push((file.clone(), text.clone())),
                Some(FileKind::Schema) => match SchemaFile::new(place) {
                    Ok(schema) => parsed.schemas.push(schema),
                    Err(Problems(found)) => problems.extend(found),
                },
                Some(FileKind::Tests) | None => {}
            }
        }
        Problems::check(problems)?;
        parsed.declarations = Declarations::take(&mut parsed.schemas)?;
        parsed.schemas.iter_mut().try_for_each(|file| parsed.declarations.add_to(file))?;
        Ok(parsed)
    }

    /// The gateway's own schema, with the bundle's attributes.
    fn core_schema(&self) -> Result<SchemaFile, Problems> {
        let mut core = SchemaFile::core()?;
        self.declarations.add_to(&mut core).map(|()| core)
    }

    pub fn attributes(&self) -> &DeclaredAttributes {
        &self.declarations.attributes
    }

    /// The gateway's actions that the bundle's copy of the schema declares, or that a policy or an invariant names.
    /// `declared` are the action entities of [`Self::actions_and_applications`].
    pub fn known_actions(&self, declared: &Entities) -> BTreeSet<Action> {
        let has_copy = self.schemas.iter().any(SchemaFile::is_core);
        let in_copy = declared.iter().filter(|_| has_copy).map(|action| action.uid());
        let named = self.policies.policies().chain(self.invariants.policies()).flat_map(Policy::entity_literals);
        let own = in_copy.chain(named).filter(|uid| uid.type_name().to_string() == "Action");
        own.filter_map(|uid| uid.id().unescaped().parse().ok()).collect()
    }

    fn add_policies(&mut self, kind: FileKind, mut place: SourceLocation, problems: &mut Vec<Problem>) {
        let set = match PolicySet::from_str_with_depth_limit(&place.text, MAX_EXPRESSION_DEPTH) {
            Ok(set) => set,
            Err(errors) => {
                return problems.extend(errors.iter().take(Problems::MAX_REPORTED).map(|error| place.cedar(error)));
            }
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
        let all = if kind == FileKind::Invariants { &mut self.invariants } else { &mut self.policies };
        for policy in policies {
            if problems.len() >= Problems::MAX_REPORTED {
                return;
            }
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
            } else if let Err(error) = all.add(policy.new_id(PolicyId::new(id))) {
                problems.push(place.cedar(&error));
            } else {
                self.places.insert(id.to_owned(), place.clone());
            }
        }
    }

    pub fn place(&self, id: &PolicyId) -> SourceLocation {
        self.places.get(&policy_name(id)).cloned().unwrap_or_else(|| SourceLocation::start("(policies)", "".into()))
    }

    /// Only a `forbid` can ask for a confirmation. Anywhere else the annotation would promise one in vain.
    fn misplaced_confirms(&self) -> Vec<Problem> {
        let all = self.policies.policies().chain(self.invariants.policies());
        let misplaced =
            all.filter(|policy| policy.effect() == Effect::Permit && policy.annotation("confirm").is_some());
        let problem = |policy: &Policy| {
            let problem = self.place(policy.id()).problem("only a `forbid` can have @confirm".into());
            problem.with_help("put @confirm on a `forbid` that matches the calls which the user should confirm")
        };
        misplaced.take(Problems::MAX_REPORTED).map(problem).collect()
    }

    /// Returns the warnings.
    fn validate(&self, schema: &Schema) -> Result<Vec<Problem>, Problems> {
        let validator = Validator::new(schema.clone());
        let results = [&self.policies, &self.invariants].map(|set| validator.validate(set, ValidationMode::Strict));
        let errors = results.iter().flat_map(|result| result.validation_errors()).take(20 * Problems::MAX_REPORTED);
        Problems::check(errors.map(|error| self.place(error.policy_id()).cedar(error)).collect())?;
        let warnings = results.iter().flat_map(|result| result.validation_warnings()).take(Problems::MAX_REPORTED);
        Ok(warnings.map(|warning| self.place(warning.policy_id()).cedar(warning).into_warning()).collect())
    }

    /// Proofs go by the gateway's own schema, and would miss a group in the bundle's copy.
    fn check_ungrouped(&self, actions: &Entities) -> Result<(), Problems> {
        let own = actions.iter().map(|action| action.uid()).filter(|uid| uid.type_name().namespace().is_empty());
        let grouped = own.filter(|uid| actions.ancestors(uid).into_iter().flatten().next().is_some()).min();
        grouped.zip(self.schemas.iter().find(|file| file.is_core())).map_or(Ok(()), |(action, file)| {
            Err(file.place.problem(format!("{action} is the gateway's own, and cannot be put in a group")).into())
        })
    }

    /// From the bundle's own schema as far as it has one, so that a stored version stays what it was.
    pub fn actions_and_applications(&self) -> Result<(Entities, Applications), Problems> {
        let core = self.core_schema()?;
        let has_core = self.schemas.iter().any(SchemaFile::is_core);
        let schema = merge((!has_core).then_some(&core).into_iter().chain(&self.schemas).collect())?;
        let actions =
            schema.action_entities().map_err(|error| self.schemas.first().unwrap_or(&core).place.cedar(&error))?;
        let fixed = entity_files::read(&self.entity_files, &schema)?;
        Ok((actions, Applications::new(schema, fixed)))
    }
}

/// Whether `policy` is a `forbid` that gives way once the user has confirmed the call.
pub fn asks_for_confirmation(policy: &Policy) -> bool {
    policy.effect() == Effect::Forbid && policy.annotation("confirm").is_some()
}

/// `Display` would escape it.
pub fn policy_name(id: &PolicyId) -> String {
    AsRef::<str>::as_ref(id).to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn problems(extra: &[(&str, &str)]) -> Vec<String> {
        let mut files = Bundle::standard().files().clone();
        files.extend(extra.iter().map(|(name, text)| (name.to_string(), text.to_string())));
        let found = check_bundle(&Bundle::new(files).unwrap()).err();
        found.map_or(Vec::new(), |found| found.0.iter().map(Problem::to_string).collect())
    }

    #[test]
    fn the_default_bundle_is_clean_and_its_schema_has_exactly_our_actions() {
        assert_eq!(check_bundle(&Bundle::standard()).unwrap().warnings.len(), 0);
        assert_eq!(crate::unformatted(&Bundle::standard()).unwrap().len(), 0);
        let schema = Schema::from_cedarschema_str(CORE_SCHEMA).unwrap().0;
        let mut declared: Vec<Action> = schema.actions().map(|a| a.id().unescaped().parse().unwrap()).collect();
        declared.sort();
        let tools = crate::Tools::default().0.into_keys().map(Action::Tool);
        assert_eq!(declared, Action::FIXED.iter().copied().chain(tools).collect::<Vec<_>>());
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
    fn a_schema_copy_cannot_group_the_gateways_actions() {
        let schema = CORE_SCHEMA.replace(r#"action "document:create""#, r#"action "document:create" in ["read"]"#);
        assert!(problems(&[("schema.cedarschema", &schema)])[0].contains("cannot be put in a group"));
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
