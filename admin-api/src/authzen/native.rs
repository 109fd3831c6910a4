//! AuthZEN's types and IDs for the gateway's own subjects and resources.

use std::{
    collections::BTreeSet,
    net::{IpAddr, Ipv4Addr},
};

use serde_json::Value;
use tiergate_policies::{
    AccessRequest, Action, AssumedSubject, AuthzenEntity, AuthzenQuestion, Channel, DocId, Right, Subject, SubjectKind,
    Target,
};
use tiergate_store::{Access, Record};

use crate::{
    error::ApiError,
    handler::{Call, HypotheticalCaller},
    policy::explanations::check_assumption,
};

pub fn decide(call: &Call<'_>, question: &AuthzenQuestion) -> Result<Record, ApiError> {
    let action: Action = parse(&question.action)?;
    let delegator =
        property(&question.subject, "delegator")?.map(|user| Subject::with_prefix("user:", user)).transpose()?;
    let assumption = AssumedSubject { subject: subject(&question.subject)?, delegator, asked_by: call.caller() };
    let access_request = {
        let access = call.store.index().read();
        check_assumption(&access, &assumption)?;
        let user = assumption.delegator.as_ref().unwrap_or(&assumption.subject);
        AccessRequest::described(action, access.as_meant_by(user, target(&access, action, &question.resource)?))
            .map_err(ApiError::invalid)?
    };
    let channel = text(question.context.get("channel"), "channel")?.map(parse).transpose()?;
    Ok(call.host.suppose(
        HypotheticalCaller::Assumed(assumption),
        &access_request,
        Some(address(question)?),
        channel.or(Some(Channel::Authzen)),
    ))
}

/// The subject's address. The unspecified one says that it is unknown: that of the asking service is not theirs.
fn address(question: &AuthzenQuestion) -> Result<IpAddr, ApiError> {
    let places = [
        ("context.ip", question.context.get("ip")),
        ("subject.properties.ip_address", question.subject.properties.get("ip_address")),
    ];
    let given = places.into_iter().find_map(|(name, value)| Some((name, value.filter(|value| !value.is_null())?)));
    let Some((name, value)) = given else { return Ok(Ipv4Addr::UNSPECIFIED.into()) };
    let address = value.as_str().and_then(|text| text.parse().ok());
    address.ok_or_else(|| ApiError::invalid(format!("`{name}` must be an IP address")))
}

fn parse<T: std::str::FromStr<Err: std::fmt::Display>>(text: &str) -> Result<T, ApiError> {
    text.parse().map_err(|error: T::Err| ApiError::invalid(error.to_string()))
}

fn text<'a>(value: Option<&'a Value>, name: &str) -> Result<Option<&'a str>, ApiError> {
    value.map(|value| value.as_str().ok_or_else(|| ApiError::invalid(format!("`{name}` must be a string")))).transpose()
}

fn property<'a>(party: &'a AuthzenEntity, name: &str) -> Result<Option<&'a str>, ApiError> {
    text(party.properties.get(name), name)
}

fn subject(party: &AuthzenEntity) -> Result<Subject, ApiError> {
    match party.kind.to_ascii_lowercase().as_str() {
        "anonymous" => Ok(Subject::anonymous()),
        kind @ ("user" | "service" | "agent") => Ok(Subject::with_prefix(&format!("{kind}:"), &party.id)?),
        _ => Err(ApiError::invalid("a subject's type is user, service, agent or anonymous")),
    }
}

fn target(access: &Access, action: Action, party: &AuthzenEntity) -> Result<Target, ApiError> {
    let kind = party.kind.to_ascii_lowercase();
    match (kind.as_str(), party.id.parse().map_err(ApiError::invalid)) {
        ("system", _) => Ok(Target::System),
        ("user" | "service", _) => subject(party).map(Target::Subject),
        ("doc" | "document", _) if action.as_str().parse::<Right>().is_ok() => {
            let id: DocId = parse(&party.id)?;
            Ok(match property(party, "tier")? {
                Some(tier) => Target::Tier(id, parse(tier)?),
                None => access.metadata_tier(id),
            })
        }
        ("doc" | "document", found @ Ok(Target::Doc(_)))
        | ("tier", found @ Ok(Target::Tier(..)))
        | ("workspace", found @ Ok(Target::Workspace(_)))
        | ("policyversion", found @ Ok(Target::Policy(_))) => found,
        _ => Err(ApiError::invalid(
            "a resource is a tier (doc:a/public), doc (doc:a), workspace, user, service or system",
        )),
    }
}

/// The ID of everything of one type.
pub fn ids(access: &Access, kind: &str) -> BTreeSet<String> {
    let documents = access.documents().values();
    let name = |doc: &tiergate_store::Document| doc.reused_name().unwrap_or(&doc.id).clone();
    match kind.to_ascii_lowercase().as_str() {
        "user" => access.users().keys().map(ToString::to_string).collect(),
        "service" => {
            let members = access.workspaces().keys().flat_map(|workspace| access.roles(workspace).keys());
            let holders = access
                .grant_table()
                .holders()
                .filter_map(|holder| holder.subject())
                .chain(members)
                .chain(access.services().keys());
            holders.filter(|holder| holder.kind() == SubjectKind::Service).map(ToString::to_string).collect()
        }
        "doc" | "document" => documents.map(|doc| name(doc).to_string()).collect(),
        "tier" => documents.flat_map(|doc| doc.tiers.iter().map(|tag| format!("{}/{tag}", name(doc)))).collect(),
        "workspace" => access.workspaces().keys().map(ToString::to_string).collect(),
        single @ ("system" | "anonymous") => [single.to_owned()].into(),
        _ => BTreeSet::new(),
    }
}
