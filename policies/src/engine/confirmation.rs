//! A `forbid` with `@confirm` stops a call only until its user has confirmed it.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{Advice, Denial, Engine, Inputs, loaded_policy::LoadedPolicy, policy_index::Matches};
use crate::model::{Action, IntentId, Mode, Reason, Subject, SubjectKind};

/// A user's confirmation, as an input of the decisions of the call that it releases.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Confirmation {
    pub intent: IntentId,
    /// The policies that the user was asked about. No other is waived.
    pub policies: BTreeSet<String>,
}

/// What one `@confirm` policy says.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct AskingPolicy {
    pub id: String,
    /// The value of its `@confirm`, which is for the user.
    pub question: Option<String>,
    /// Its `@advice`, which is for the caller.
    pub advice: Option<String>,
}

impl AskingPolicy {
    pub(super) fn of(policy: &LoadedPolicy) -> Self {
        Self { id: policy.id.clone(), question: policy.question.clone(), advice: policy.advice.clone() }
    }
}

/// Which `@confirm` policies are set aside while one call is decided.
#[derive(Default)]
pub(super) struct Waivers {
    /// Whether a user stands behind the call.
    has_user: bool,
    /// Whether it changes content. Only such a call can wait.
    can_be_held: bool,
    confirmed: BTreeSet<String>,
    /// Those that the user would have to be asked about.
    assumed: BTreeSet<String>,
    /// Others that have forbidden a mode in `context.modes`.
    against_other_modes: BTreeSet<String>,
}

impl Waivers {
    /// `principals` are the caller, and then its delegator.
    pub fn new(inputs: &Inputs, principals: &[&Subject]) -> Self {
        let kinds: Vec<_> = principals.iter().map(|principal| principal.kind()).collect();
        let has_user = matches!(kinds[..], [SubjectKind::User] | [SubjectKind::Agent, SubjectKind::User]);
        Self {
            has_user: has_user && inputs.honours_confirm(),
            can_be_held: changes_content(inputs),
            confirmed: inputs.confirmation.iter().flat_map(|given| given.policies.clone()).collect(),
            ..Self::default()
        }
    }

    /// Takes the waived policies out of `matches`.
    pub fn apply(&self, matches: &mut Matches<'_>) {
        if self.has_user && self.can_be_held {
            let is_waived = |id: &String| self.confirmed.contains(id) || self.assumed.contains(id);
            matches.forbids.retain(|policy| !(policy.asks && is_waived(&policy.id)));
        }
    }

    /// The same for a mode that is decided only for `context.modes`.
    pub fn apply_to_other_mode(&mut self, mode: Mode, matches: &mut Matches<'_>) {
        self.apply(matches);
        if self.has_user && self.can_be_held {
            let asking = matches.forbids.iter().filter(|policy| policy.asks);
            self.against_other_modes.extend(asking.map(|policy| policy.id.clone()));
        } else if self.has_user && is_editing(mode) {
            // Whoever may write once it is confirmed is still a writer, and may read what writers read.
            matches.forbids.retain(|policy| !policy.asks);
        }
    }

    /// Assumes that the user confirms what may have led to `denial`. Returns whether that is anything new.
    pub fn assume_more(&mut self, engine: &Engine, denial: &Denial) -> bool {
        let against_other_modes = std::mem::take(&mut self.against_other_modes);
        if !self.has_user || !self.can_be_held || denial.reason == Reason::PolicyError {
            return false;
        }
        let known = self.assumed.len();
        self.assumed.extend(denial.policies.iter().filter(|id| engine.asking_policy(id).is_some()).cloned());
        if self.assumed.len() == known {
            self.assumed.extend(against_other_modes);
        }
        self.assumed.len() > known
    }

    /// The answer to a call that is allowed with these waivers, if any of them is only assumed.
    pub fn question(&self, engine: &Engine, caller: &Subject, action: Action) -> Option<Denial> {
        if self.assumed.is_empty() {
            return None;
        }
        let texts: BTreeSet<_> =
            self.assumed.iter().filter_map(|id| engine.asking_policy(id)?.advice.clone()).collect();
        let advice = (!texts.is_empty()).then(|| Advice { texts: Vec::from_iter(texts), tells_holders: false });
        let message = format!("a policy allows {caller} to {action} only once the user has confirmed it");
        Some(Denial::by(Reason::NeedsConfirmation, message, self.assumed.clone()).with_advice(advice))
    }
}

fn is_editing(mode: Mode) -> bool {
    matches!(mode, Mode::Comment | Mode::Suggest | Mode::Write)
}

/// An effect counts as the call that has it.
fn changes_content(inputs: &Inputs) -> bool {
    let effect_of = inputs.arguments.as_ref().and_then(|given| given.effect_of);
    match effect_of.unwrap_or(inputs.action) {
        Action::Comment | Action::Suggest | Action::Write => true,
        Action::HistoryName => false,
        Action::Tool(_) => {
            inputs.cedar.as_ref().and_then(|facts| facts.within.as_ref()).is_some_and(|within| is_editing(within.mode))
        }
        action => action.refines().is_some_and(is_editing),
    }
}
