//! What a user has ticked on the consent page.

use std::{collections::BTreeSet, num::NonZeroU32, str::FromStr, time::Duration};

use tiergate_admin_api::{ApiError, NewConsent};
use tiergate_policies::{DocId, InvalidId, Mode, TierTag, ToolName};

use crate::{authorization::AuthorizationRequest, request::ConsoleRequest};

pub const HOUR: u32 = 3600;
pub const DAY: u32 = 24 * HOUR;
const USUAL_DURATIONS: [u32; 5] = [HOUR, 8 * HOUR, DAY, 7 * DAY, 30 * DAY];

/// The state of the form.
pub struct Choice {
    pub all_documents: bool,
    pub docs: BTreeSet<DocId>,
    pub tiers: BTreeSet<TierTag>,
    pub tools: BTreeSet<ToolName>,
    pub seconds: u32,
    /// What the titles of the listed documents contain.
    pub search: String,
    /// Where that list goes on from.
    pub cursor: Option<String>,
}

/// In seconds, shortest first: the usual ones below `longest`, and that one.
pub fn durations(longest: Duration) -> Vec<u32> {
    let longest = u32::try_from(longest.as_secs()).unwrap_or(u32::MAX);
    USUAL_DURATIONS.into_iter().filter(|seconds| *seconds < longest).chain([longest]).collect()
}

fn ticked<T: FromStr<Err = InvalidId> + Ord>(request: &ConsoleRequest, name: &str) -> Result<BTreeSet<T>, InvalidId> {
    request.fields.iter().filter(|(key, _)| key == name).map(|(_, value)| value.parse()).collect()
}

impl Choice {
    /// No document, the least restricted tier, only the tools that read, and a working day.
    pub fn cautious(asked: &AuthorizationRequest, first_tier: Option<&TierTag>) -> Self {
        let reading = asked.tools.facts.0.iter().filter(|(_, tool)| tool.mode == Mode::Read);
        Self {
            all_documents: false,
            docs: BTreeSet::new(),
            tiers: first_tier.into_iter().cloned().collect(),
            tools: reading.map(|(name, _)| *name).collect(),
            seconds: 8 * HOUR,
            search: String::new(),
            cursor: None,
        }
    }

    pub fn of(request: &ConsoleRequest) -> Result<Self, ApiError> {
        Ok(Self {
            all_documents: !request.field("all").is_empty(),
            docs: ticked(request, "doc")?,
            tiers: ticked(request, "tier")?,
            tools: ticked(request, "tool")?,
            seconds: request.field("seconds").parse().unwrap_or(0),
            search: request.field("search").to_owned(),
            cursor: Some(request.field("after").to_owned()).filter(|cursor| !cursor.is_empty()),
        })
    }

    pub fn as_consent_to(&self, asked: &AuthorizationRequest) -> Result<NewConsent, ApiError> {
        if self.all_documents && !self.docs.is_empty() {
            return Err(ApiError::invalid("choose either some documents or all of them"));
        }
        let longest = asked.max_duration.as_secs();
        let seconds = NonZeroU32::new(self.seconds).filter(|seconds| u64::from(seconds.get()) <= longest);
        Ok(NewConsent {
            client_id: asked.client_id.clone(),
            client_name: asked.client_name.clone(),
            redirect_uri: asked.redirect_uri.clone(),
            code_challenge: asked.code_challenge.clone(),
            code_seconds: asked.code_seconds,
            docs: (!self.all_documents).then(|| self.docs.iter().cloned().collect()),
            tiers: self.tiers.iter().cloned().collect(),
            tools: self.tools.iter().copied().collect(),
            seconds: seconds
                .ok_or_else(|| ApiError::invalid(format!("choose a duration of at most {longest} seconds")))?,
        })
    }
}
