//! Access that depends on a call's address, session, channel or time.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
    sync::Arc,
};

use schemars::JsonSchema;
use serde::Serialize;
use tiergate_policies::{
    AccessChecker, AccessCondition, AccessRequest, Action, AssumedSubject, Channel, Credential, KnownCircumstances,
    TimeScope,
};

use crate::handler::Call;

/// The part of an answer that says whether access is certain.
#[derive(Clone, Default, PartialEq, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct Conditions {
    /// Whether it depends on the caller's address, session or channel, or on the time.
    pub under_conditions: bool,
    /// The policies that make it so.
    conditions: Vec<ConditionOnActions>,
}

#[derive(Clone, PartialEq, Serialize, JsonSchema)]
struct ConditionOnActions {
    #[serde(flatten)]
    condition: AccessCondition,
    /// Those that it decides.
    actions: BTreeSet<Action>,
}

impl Conditions {
    /// Each condition, with an action that it decides.
    pub fn pairs(&self) -> impl Iterator<Item = (AccessCondition, Action)> {
        self.conditions.iter().flat_map(|each| each.actions.iter().map(|action| (each.condition.clone(), *action)))
    }
}

impl FromIterator<(AccessCondition, Action)> for Conditions {
    fn from_iter<I: IntoIterator<Item = (AccessCondition, Action)>>(pairs: I) -> Self {
        let mut by_policy = BTreeMap::new();
        for (condition, action) in pairs {
            let depends_on = condition.depends_on.clone();
            let key = (condition.policy.clone(), condition.effect);
            let merged = by_policy.entry(key).or_insert(ConditionOnActions { condition, actions: BTreeSet::new() });
            merged.condition.depends_on.extend(depends_on);
            merged.actions.insert(action);
        }
        let conditions: Vec<_> = by_policy.into_values().collect();
        Self { under_conditions: !conditions.is_empty(), conditions }
    }
}

/// What a question about `time` knows, if it gives no address and no channel.
pub(super) fn circumstances(call: &Call<'_>, time: TimeScope) -> KnownCircumstances {
    let access = call.store.index().read();
    let identities = access.users().values().filter_map(|user| user.identity.as_ref());
    KnownCircumstances {
        ip: None,
        channel: None,
        time,
        time_zone: call.rules.time_zone.clone(),
        login_tags: Arc::new(identities.flat_map(|identity| &identity.login_tags).cloned().collect()),
        tools: Arc::clone(&call.rules.tools.facts),
    }
}

/// The conditions under which `who` may make `request` now. There are none if they always or never may.
pub(crate) fn of_call(
    call: &Call<'_>,
    who: &AssumedSubject,
    request: &AccessRequest,
    ip: Option<IpAddr>,
    channel: Option<Channel>,
) -> Vec<AccessCondition> {
    let engine = Arc::clone(call.store.index().read().engine());
    if !engine.has_conditional_policies() {
        return Vec::new();
    }
    let caller = Credential::Assumed(Arc::new(who.clone()));
    let mut read_set = call.store.index().read_set(call.now);
    let access = call.store.index().read();
    let Some(resource) = access.resource(&request.target, call.now, &mut read_set) else { return Vec::new() };
    let facts = access.facts_of_request(&caller, request, resource, call.now, &mut read_set);
    drop(access);

    let known = KnownCircumstances { ip, channel, ..circumstances(call, TimeScope::FromNowOn) };
    let checked = AccessChecker::new(engine, known).check(&caller, request, &facts, call.now);
    checked.access.map(|access| access.conditions).unwrap_or_default()
}
