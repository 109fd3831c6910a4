//! Finds the names of gateway entities that no call can ever have, such as `Role::"editors"` without `role:`.

use crate::model::{AFTER_THE_CALL, Action, GrantScope, Mode, Target, TierTag, WorkspaceId, groups::Way};

/// For each of the gateway's entity types: what its IDs usually start with, and an example.
const SHAPES: [(&str, &str, &str); 15] = [
    ("User", "user:", "user:ID"),
    ("Service", "service:", "service:NAME"),
    ("Agent", "agent:", "agent:NAME"),
    ("Link", "link:", "link:ID"),
    ("Role", "role:", "role:NAME"),
    ("Anonymous", "", "anonymous"),
    ("System", "", "system"),
    ("PolicyVersion", "policy:", "policy:1"),
    ("Workspace", "workspace:", "workspace:ID"),
    ("Doc", "doc:", "doc:ID"),
    ("Tier", "doc:", "doc:ID/public"),
    ("Comment", "doc:", "doc:ID/public/comments/ID"),
    ("Suggestion", "doc:", "doc:ID/public/suggestions/user:ID"),
    ("Intent", "doc:", "doc:ID/public/intents/intent:ID"),
    ("Grantees", "", "read on doc:ID/public"),
];

/// An entity that the gateway never supplies, whatever is created later.
pub(super) struct ImpossibleId {
    pub message: String,
    pub suggestion: String,
}

/// `None` if the entity can exist. An application's own IDs can be anything.
pub(super) fn check(entity_type: &str, id: &str) -> Option<ImpossibleId> {
    let (_, prefix, example) = SHAPES.iter().find(|(name, ..)| *name == entity_type)?;
    if type_of(id.strip_suffix(AFTER_THE_CALL).unwrap_or(id)) == Some(entity_type) {
        return None;
    }
    let suggestion = match repair(entity_type, prefix, example, id) {
        Some((entity_type, id)) => format!("did you mean {entity_type}::{id:?}?"),
        None if entity_type == "User" && id.contains('@') => {
            format!("name a user by their ID and not their e-mail address, as in User::{example:?}")
        }
        None => format!(
            "write it like {entity_type}::{example:?}; a name has only letters, digits, `.`, `_` and `-`, and is short"
        ),
    };
    let shown: String = id.chars().take(200).collect();
    Some(ImpossibleId { message: format!("{entity_type}::{shown:?} cannot exist, so no call matches it"), suggestion })
}

/// The nearest entity that can exist.
fn repair(entity_type: &str, prefix: &str, example: &str, id: &str) -> Option<(&'static str, String)> {
    let id = id.trim();
    let unprefixed = id.split_once(':').map_or(id, |(_, rest)| rest.trim());
    let only_id = ["Anonymous", "System"].contains(&entity_type).then(|| example.to_owned());
    let of_another_type = type_of(id).filter(|_| id.contains(':')).map(|other| (other, id.to_owned()));
    let mut candidates =
        only_id.into_iter().chain([id.to_owned(), format!("{prefix}{id}"), format!("{prefix}{unprefixed}")]);
    of_another_type.or_else(|| candidates.find_map(|id| Some((type_of(&id).filter(|own| *own == entity_type)?, id))))
}

/// The one entity type that can have this ID.
fn type_of(id: &str) -> Option<&'static str> {
    if is_grantees(id) {
        return Some("Grantees");
    }
    // `policy:01` parses, but the gateway writes `policy:1`.
    Some(match id.parse::<Target>().ok().filter(|target| target.to_string() == id)? {
        Target::System => "System",
        Target::Policy(_) => "PolicyVersion",
        Target::Subject(subject) => subject.kind().entity_type(),
        Target::Workspace(_) => "Workspace",
        Target::Doc(_) => "Doc",
        Target::Tier(..) => "Tier",
        Target::Piece(.., piece) => piece.entity_type(),
        Target::Unknown => return None,
    })
}

fn is_grantees(id: &str) -> bool {
    let of_one_way = Way::ALL.iter().find_map(|way| id.strip_suffix(&way.part_of("")));
    let group = of_one_way.or_else(|| Some(id.split_once(", through ")?.0)).unwrap_or(id);
    if let Some(workspace) =
        ["members of ", "write on some tier of "].iter().find_map(|words| group.strip_prefix(words))
    {
        return workspace.parse::<WorkspaceId>().is_ok();
    }
    let Some((action, place)) = group.split_once(" on ") else { return false };
    let is_admin = action == Mode::Admin.as_str();
    match place.split_once('/') {
        None => is_admin && place.parse::<GrantScope>().is_ok(),
        Some((scope, tier)) => {
            let is_tier = scope.parse::<GrantScope>().is_ok() && tier.parse::<TierTag>().is_ok();
            !is_admin && is_tier && action.parse::<Action>().is_ok()
        }
    }
}

#[cfg(test)]
mod tests {
    use cedar_policy::Schema;

    use super::*;
    use crate::model::CORE_SCHEMA;

    #[test]
    fn every_gateway_type_has_a_shape_whose_example_can_exist() {
        let schema = Schema::from_cedarschema_str(CORE_SCHEMA).unwrap().0;
        for entity_type in schema.entity_types().map(ToString::to_string) {
            let (.., example) = SHAPES.iter().find(|(name, ..)| *name == entity_type).expect(&entity_type);
            assert!(check(&entity_type, example).is_none() && check(&entity_type, "").is_some(), "{entity_type}");
        }
    }

    #[test]
    fn ids_that_can_exist_pass() {
        for (entity_type, id) in [
            ("User", "user:nobody"),
            ("Doc", "eph:a"),
            ("Suggestion", "doc:a/public/suggestions/agent:a@user:b"),
            ("Grantees", "admin on workspace:a"),
            ("Grantees", "tool:text.insert on workspace:a/public"),
            ("Grantees", "write on some tier of workspace:a"),
            ("Grantees", "read on doc:a/public, through public"),
            ("Grantees", "read on doc:a/public (direct)"),
            ("Shop::Role", "any thing"),
        ] {
            assert!(check(entity_type, id).is_none(), "{id}");
        }
    }

    #[test]
    fn a_slip_gets_the_nearest_entity_or_an_example() {
        for (entity_type, id, expected) in [
            ("Role", "contractors", r#"Role::"role:contractors"?"#),
            ("Role", "system", r#"Role::"role:system"?"#),
            ("Role", "Roles: a ", r#"Role::"role:a"?"#),
            ("Role", "role:two words", r#"like Role::"role:NAME""#),
            ("User", "service:ci", r#"Service::"service:ci"?"#),
            ("User", "user:ann@example.com", "e-mail address"),
            ("Anonymous", "anyone", r#"Anonymous::"anonymous"?"#),
            ("PolicyVersion", "3", r#"PolicyVersion::"policy:3"?"#),
            ("PolicyVersion", "policy:03", r#"like PolicyVersion::"policy:1""#),
            ("Doc", "doc:a/public", r#"Tier::"doc:a/public"?"#),
            ("Tier", "a/public", r#"Tier::"doc:a/public"?"#),
            ("Tier", "confidential", r#"like Tier::"doc:ID/public""#),
            ("Grantees", "read on doc:a", "like Grantees"),
            ("Grantees", "admin on doc:a/public", "like Grantees"),
        ] {
            let suggestion = check(entity_type, id).unwrap().suggestion;
            assert!(suggestion.contains(expected), "{id}: {suggestion}");
        }
    }
}
