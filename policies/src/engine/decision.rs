//! The answer to a call, and the permit that it may give.

use std::sync::Arc;

use sha2::{Digest as _, Sha256};

use super::{Engine, Inputs, matching::Dependence, run_changes::RunChanges};
use crate::{
    capability::{Capability, Credential},
    model::{Digest, Purpose, Reason, Timestamp},
};

/// Why a request was denied.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Denial {
    pub reason: Reason,
    pub message: String,
    /// The policies that forbade, or that could not be evaluated.
    pub policies: Vec<String>,
    pub failed_caveat: Option<String>,
    /// The message ends with it too.
    pub advice: Option<Advice>,
}

/// What the policies that forbade a call say to its caller, in their `@advice`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Advice {
    pub texts: Vec<String>,
    /// Only these policies stand in the caller's way, and each lets such a caller learn that the resource exists.
    pub(crate) tells_holders: bool,
}

impl Advice {
    /// `message`, followed by the advice.
    pub fn after(&self, message: &str) -> String {
        format!("{message}. {}", self.texts.join(" "))
    }
}

impl Denial {
    pub(crate) fn new(reason: Reason, message: impl Into<String>) -> Self {
        Self { reason, message: message.into(), policies: Vec::new(), failed_caveat: None, advice: None }
    }

    pub(crate) fn by(reason: Reason, message: impl Into<String>, policies: impl IntoIterator<Item = String>) -> Self {
        Self { policies: policies.into_iter().collect(), ..Self::new(reason, message) }
    }

    pub(crate) fn with_advice(self, advice: Option<Advice>) -> Self {
        let message = advice.as_ref().map(|advice| advice.after(&self.message));
        Self { message: message.unwrap_or(self.message), advice, ..self }
    }

    pub fn advice_texts(&self) -> Vec<String> {
        self.advice.iter().flat_map(|advice| advice.texts.clone()).collect()
    }

    /// The advice, if it may be given to a caller who cannot see the resource.
    pub fn advice_to_holder(&self) -> Option<&Advice> {
        self.advice.as_ref().filter(|advice| advice.tells_holders)
    }
}

/// The three answers that a call can get, from the strictest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Answer {
    Deny,
    /// A denial that the user's confirmation would lift.
    Confirm,
    Allow,
}

impl Answer {
    pub(super) fn of(outcome: &Result<Vec<String>, Denial>) -> Self {
        match outcome {
            Ok(_) => Self::Allow,
            Err(denial) if denial.reason == Reason::NeedsConfirmation => Self::Confirm,
            Err(_) => Self::Deny,
        }
    }
}

/// How a shadow version answered, where that was another [`Answer`] than the active one's.
#[derive(Debug, Clone)]
pub struct Disagreement {
    pub version: u64,
    /// `None` if it would allow.
    pub reason: Option<Reason>,
    pub policies: Vec<String>,
}

impl Disagreement {
    pub(crate) fn new(version: u64, outcome: Result<Vec<String>, Denial>) -> Self {
        match outcome {
            Ok(policies) => Self { version, reason: None, policies },
            Err(Denial { reason, policies, .. }) => Self { version, reason: Some(reason), policies },
        }
    }
}

/// An answer, with the inputs that it can be replayed from.
#[derive(Clone)]
pub struct Decision {
    credential: Credential,
    action: String,
    resource: String,
    purpose: Option<Purpose>,
    /// It is on a question in an application's namespace.
    has_question: bool,
    disagreement: Option<Disagreement>,
    outcome: Result<Vec<String>, Denial>,
    policy_version: u64,
    policy_hash: Digest,
    inputs: Box<str>,
    inputs_fingerprint: Digest,
    digest: Digest,
    time: Timestamp,
    dependence: Dependence,
    has_edit: bool,
    pub(super) run_changes: Option<RunChanges>,
    pub(super) is_outside_schema: bool,
    /// For a rehearsal, the decision that it stands in for.
    rehearsed: Option<Arc<Self>>,
}

impl Decision {
    pub(super) fn new(
        credential: Credential,
        inputs: Inputs,
        engine: &Engine,
        outcome: Result<Vec<String>, Denial>,
        disagreement: Option<Disagreement>,
        time: Timestamp,
        dependence: Dependence,
    ) -> Self {
        let has_edit = inputs.arguments.as_ref().is_some_and(|given| given.edit.is_some());
        // Maps with string keys and plain values always serialize.
        let json = to_json(&inputs).unwrap_or_default();
        // An application's IDs may be personal data, so a row gets only the resource's type.
        let (action, resource) = match &inputs.question {
            Some(question) => (question.action_name(), question.type_of(&question.resource)),
            None => (inputs.action.to_string(), inputs.resource),
        };
        let mut decision = Self {
            credential,
            action,
            resource,
            purpose: inputs.purpose,
            has_question: inputs.question.is_some(),
            disagreement,
            outcome,
            policy_version: engine.version(),
            policy_hash: *engine.hash(),
            inputs_fingerprint: Sha256::digest(&*json).into(),
            inputs: json,
            digest: Digest::default(),
            time,
            dependence,
            has_edit,
            run_changes: None,
            is_outside_schema: false,
            rehearsed: None,
        };
        decision.digest = decision.compute_digest(decision.inputs_fingerprint);
        decision
    }

    pub fn permit(self: &Arc<Self>) -> Option<Permit> {
        (self.is_allow() && !matches!(self.credential, Credential::Assumed(_))).then(|| Permit(Arc::clone(self)))
    }

    pub fn disagreement(&self) -> Option<&Disagreement> {
        self.disagreement.as_ref()
    }

    /// Who and what it is about, in full.
    pub fn parties(&self) -> (String, String) {
        let inputs = self.has_question.then(|| serde_json::from_str::<Inputs>(&self.inputs).ok()).flatten();
        match inputs.and_then(|inputs| inputs.question) {
            Some(asked) => (asked.name_of(&asked.subject), asked.name_of(&asked.resource)),
            None => (self.credential.subject().to_string(), self.resource.clone()),
        }
    }

    pub fn is_allow(&self) -> bool {
        self.outcome.is_ok()
    }

    /// A rehearsal has the answer that it stands in for.
    pub fn answer(&self) -> Answer {
        if self.is_rehearsal() { Answer::Confirm } else { Answer::of(&self.outcome) }
    }

    pub fn asks_for_confirmation(&self) -> bool {
        self.answer() == Answer::Confirm
    }

    pub fn is_allow_or_asks(&self) -> bool {
        self.answer() != Answer::Deny
    }

    /// If this asks for a confirmation, an allow under which the call can be tried out. Nothing that is done under it
    /// may be committed, and the log gets this decision in its place.
    pub fn for_rehearsal(self) -> Self {
        if Answer::of(&self.outcome) != Answer::Confirm {
            return self;
        }
        Self { outcome: Ok(Vec::new()), rehearsed: Some(Arc::new(self.clone())), ..self }
    }

    pub fn is_rehearsal(&self) -> bool {
        self.rehearsed.is_some()
    }

    /// For a rehearsal, the decision that asks for a confirmation.
    pub fn rehearsed(&self) -> Option<&Arc<Self>> {
        self.rehearsed.as_ref()
    }

    pub fn denial(&self) -> Option<&Denial> {
        self.outcome.as_ref().err()
    }

    /// Why the schema has no place for an application's question, if that is what denied it.
    pub fn schema_mismatch(&self) -> Option<&str> {
        self.denial().filter(|_| self.is_outside_schema).map(|denial| denial.message.as_str())
    }

    /// The IDs of the determining policies, sorted.
    pub fn policies(&self) -> &[String] {
        match &self.outcome {
            Ok(policies) | Err(Denial { policies, .. }) => policies,
        }
    }

    pub fn credential(&self) -> &Credential {
        &self.credential
    }

    pub fn action(&self) -> &str {
        &self.action
    }

    pub fn resource(&self) -> &str {
        &self.resource
    }

    /// Why the call is made, if its caller has said so.
    pub fn purpose(&self) -> Option<&Purpose> {
        self.purpose.as_ref()
    }

    pub fn policy_version(&self) -> u64 {
        self.policy_version
    }

    pub fn policy_hash(&self) -> &Digest {
        &self.policy_hash
    }

    /// The [`Inputs`] as JSON.
    pub fn inputs(&self) -> &str {
        &self.inputs
    }

    /// Equal for equal inputs. It is unsalted, so it must be erased with them.
    pub fn inputs_fingerprint(&self) -> &Digest {
        &self.inputs_fingerprint
    }

    /// Equal for two decisions exactly when their audit records would say the same.
    pub fn digest(&self) -> &Digest {
        &self.digest
    }

    /// Like [`Self::digest`], but it leaves out the caller's run unless a policy in scope reads that.
    pub fn digest_without_unread_run(&self) -> Digest {
        let has_unread_run = !self.dependence.reads_run && self.credential.delegator().is_some();
        let inputs = has_unread_run.then(|| serde_json::from_str::<Inputs>(&self.inputs).ok()).flatten();
        let json = inputs.and_then(|inputs| serde_json::to_string(&inputs.without_run()).ok());
        json.map_or(self.digest, |json| self.compute_digest(Sha256::digest(json).into()))
    }

    /// Until this instant, the same inputs and policies give the same answer.
    pub fn stable_until(&self) -> Timestamp {
        self.dependence.stable_until
    }

    pub(super) fn time(&self) -> Timestamp {
        self.time
    }

    /// Whether a policy read a fact that is not among the inputs, so that the real call might have got another
    /// answer. `was_an_edit` says whether that call edited anything.
    pub fn lacks_facts(&self, was_an_edit: bool) -> bool {
        self.dependence.reads_unrecorded
            || self.dependence.misses_run_changes
            || (was_an_edit && self.dependence.reads_edit && !self.has_edit)
    }

    fn compute_digest(&self, inputs_fingerprint: Digest) -> Digest {
        let mut hash = Sha256::new_with_prefix(inputs_fingerprint);
        hash.update(self.policy_version.to_be_bytes());
        hash.update(self.disagreement.as_ref().map_or(0, |shadow| shadow.version).to_be_bytes());
        let token_id = self.credential.capability().and_then(Capability::token_id);
        let words = [token_id.unwrap_or_default(), self.denial().map_or("", |d| d.reason.as_str())];
        for word in words.into_iter().chain(self.policies().iter().map(String::as_str)) {
            hash.update(word.len().to_be_bytes());
            hash.update(word);
        }
        hash.finalize().into()
    }
}

/// Most inputs fit the buffer, which then never has to grow.
fn to_json(inputs: &Inputs) -> Option<Box<str>> {
    let mut buffer = Vec::with_capacity(4096);
    serde_json::to_writer(&mut buffer, inputs).ok()?;
    str::from_utf8(&buffer).ok().map(Box::from)
}

/// Proof that a call was allowed. Only [`Decision::permit`] makes one.
#[derive(Clone)]
pub struct Permit(Arc<Decision>);

impl Permit {
    pub fn decision(&self) -> &Arc<Decision> {
        &self.0
    }
}
