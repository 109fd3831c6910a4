//! A solver's model, as a request that a person can read.

use std::collections::{BTreeSet, HashSet, VecDeque};

use cedar_policy::{Authorizer, Decision, EntityUid, EvalResult, Policy, PolicySet};
use cedar_policy_symcc::Env;
use tiergate_policies::{Timestamp, policy_name};

/// Shows what each of `sides` makes of the request, and only the facts that the deciding policies or
/// `claim` mention. The solver invents the rest, and its choices there mean nothing.
pub fn describe(Env { request, entities }: &Env, sides: &[(&str, &PolicySet)], claim: Option<&Policy>) -> String {
    let (Some(principal), Some(action), Some(resource)) = (request.principal(), request.action(), request.resource())
    else {
        return "a request that the solver could not name".into();
    };
    let mut verdicts = Vec::new();
    let mut sources = claim.map(ToString::to_string).unwrap_or_default();
    for (name, policies) in sides {
        let answer = Authorizer::new().is_authorized(request, policies, entities);
        let ids: BTreeSet<_> = answer.diagnostics().reason().map(policy_name).collect();
        // On the other side, the same policy may have missed for a reason worth showing.
        let versions = |id| sides.iter().filter_map(move |(_, policies)| policies.policy(id));
        sources.extend(answer.diagnostics().reason().flat_map(versions).map(ToString::to_string));
        let ids = ids.into_iter().collect::<Vec<_>>().join(", ");
        verdicts.push(match answer.decision() {
            Decision::Allow => format!("{name} allows it, by {ids}"),
            Decision::Deny if ids.is_empty() => format!("{name} has no policy that permits it"),
            Decision::Deny => format!("{name} forbids it, by {ids}"),
        });
    }
    let words: HashSet<_> = sources.split(|c: char| !c.is_alphanumeric() && c != '_').collect();

    let mut lines = vec![format!("{principal} to {} {resource}", action.id().escaped())];
    let mut open = VecDeque::from(
        [("principal", principal), ("resource", resource)]
            .map(|(path, uid)| (path.to_owned(), EvalResult::EntityUid(uid.clone()))),
    );
    for field in words.iter().copied().collect::<BTreeSet<_>>() {
        open.extend(
            request.context().and_then(|context| context.get(field)).map(|value| (format!("context.{field}"), value)),
        );
    }
    let mut seen = HashSet::<EntityUid>::new();
    while let Some((path, value)) = open.pop_front() {
        let child = |(name, value): (&str, EvalResult)| words.contains(name).then(|| (format!("{path}.{name}"), value));
        if let EvalResult::Record(fields) = &value {
            open.extend(fields.iter().filter_map(|(name, value)| child((name, value.clone()))));
            continue;
        }
        lines.extend(path.contains('.').then(|| format!("where {path} == {}", show(&value))));
        if let EvalResult::EntityUid(uid) = &value
            && let Some(entity) = entities.get(uid).filter(|_| seen.insert(uid.clone()))
        {
            let parents: BTreeSet<_> = entities.ancestors(uid).into_iter().flatten().map(ToString::to_string).collect();
            lines.extend(parents.iter().map(|parent| format!("where {path} in {parent}")));
            open.extend(entity.attrs().filter_map(|(name, value)| child((name, value.ok()?))));
            open.extend(
                entity.tags().filter_map(|(name, value)| Some((format!("{path}.getTag({name:?})"), value.ok()?))),
            );
        }
    }
    [lines, verdicts].concat().join("\n")
}

/// symcc writes every datetime as an offset from the epoch. One beyond the calendar stays so.
fn show(value: &EvalResult) -> String {
    let text = value.to_string();
    let millis =
        text.strip_prefix(r#"datetime("1970-01-01").offset(duration(""#).and_then(|rest| rest.strip_suffix(r#"ms"))"#));
    let millis = millis
        .and_then(|millis| millis.parse().ok())
        .filter(|millis| jiff::Timestamp::from_millisecond(*millis).is_ok());
    millis.map_or(text.clone(), |millis| format!("datetime(\"{}\")", Timestamp::from_millis(millis)))
}
