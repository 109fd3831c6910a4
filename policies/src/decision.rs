//! The decision itself. The gate and the replay of its log both end in [`Inquiry::decide`].

use std::sync::{Arc, OnceLock};

use sha2::{Digest as _, Sha256};

use crate::{
    Action, Ask, Digest, Engine, Facts, Inputs, Limit, Origin, Reason, ResourceFacts, Revoked, Subject, Timestamp,
    capability::{self, CallFacts, Capability, TokenError},
    inputs::{Caller, CedarFacts},
};

/// What a caller presented, once its signature has been checked.
#[derive(Clone)]
pub enum Credential {
    /// No caller: the gateway sets itself up, for whoever holds its data folder. That person holds
    /// the signing key too, so there is nothing to decide, only something to record.
    DataFolder,
    Anonymous,
    Rejected(Arc<str>),
    Token(Arc<Capability>),
}

impl Credential {
    pub fn capability(&self) -> Option<&Capability> {
        if let Self::Token(capability) = self { Some(capability) } else { None }
    }

    /// Who is calling. A rejected token proves nothing, so its bearer is anonymous.
    pub fn subject(&self) -> Subject {
        match self {
            Self::Token(capability) => capability.claims.caller().clone(),
            Self::DataFolder => Subject::gateway(),
            Self::Anonymous | Self::Rejected(_) => Subject::anonymous(),
        }
    }

    pub fn delegator(&self) -> Option<&Subject> {
        self.capability()?.claims.delegator()
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Denial {
    pub reason: Reason,
    pub message: String,
    /// The policies that forbade, or that could not be evaluated.
    pub policies: Vec<String>,
}

impl Denial {
    pub(crate) fn new(reason: Reason, message: impl Into<String>) -> Self {
        Self { reason, message: message.into(), policies: Vec::new() }
    }
}

/// A decision in the making. Each layer of the gate adds its facts and learns whether to go on.
pub struct Inquiry {
    credential: Credential,
    inputs: Inputs,
    now: Timestamp,
    caveats: OnceLock<Result<(), Denial>>,
}

impl Inquiry {
    pub fn new(credential: Credential, ask: &Ask, origin: Origin, now: Timestamp) -> Self {
        let caller = match &credential {
            Credential::DataFolder => Caller::DataFolder,
            Credential::Anonymous => Caller::Anonymous,
            Credential::Rejected(cause) => Caller::Rejected(cause.to_string()),
            Credential::Token(token) => Caller::Token(token.caveats.unsigned_blocks().to_vec()),
        };
        let inputs = Inputs {
            caller,
            action: ask.action,
            resource: ask.target.to_string(),
            origin,
            revoked: None,
            over_limit: None,
            datalog_facts: None,
            cedar: None,
        };
        Self { credential, inputs, now, caveats: OnceLock::new() }
    }

    /// Takes up recorded inputs again, as they stood at `now`.
    pub fn restore(inputs: Inputs, now: Timestamp) -> Result<Self, TokenError> {
        let credential = match &inputs.caller {
            Caller::DataFolder => Credential::DataFolder,
            Caller::Anonymous => Credential::Anonymous,
            Caller::Rejected(cause) => Credential::Rejected(cause.as_str().into()),
            Caller::Token(blocks) => Credential::Token(Arc::new(capability::restore(blocks)?)),
        };
        Ok(Self { credential, inputs, now, caveats: OnceLock::new() })
    }

    /// The same inquiry at another time.
    pub fn at(&self, now: Timestamp) -> Self {
        let (credential, inputs) = (self.credential.clone(), self.inputs.clone());
        Self { credential, inputs, now, caveats: OnceLock::new() }
    }

    pub fn is_authentic(&self) -> bool {
        self.check_token().is_ok()
    }

    pub fn note_revoked(&mut self, revoked: Revoked) {
        self.inputs.revoked = Some(revoked);
    }

    pub fn note_over_limit(&mut self, limit: Limit) {
        self.inputs.over_limit = Some(limit);
    }

    /// Notes that the resource exists, and says whether the token's caveats allow the call on it.
    pub fn passes_caveats(&mut self, resource: &ResourceFacts) -> bool {
        self.inputs.datalog_facts = Some(CallFacts {
            action: self.inputs.action,
            doc: resource.doc().map(|doc| doc.id.clone()),
            subdoc_tag: resource.tier().cloned(),
            in_workspace: resource.workspace().map(|workspace| workspace.id.clone()),
        });
        self.caveats = OnceLock::new();
        self.check_caveats().is_ok()
    }

    pub fn note_facts(&mut self, facts: &Facts) {
        self.inputs.cedar = Some(CedarFacts { resource: facts.resource.uid(), entities: facts.entities() });
    }

    /// Judges the inputs gathered so far. What is missing counts against the call.
    pub fn decide(self, engine: &Engine) -> Decision {
        let outcome = match self.credential {
            Credential::DataFolder => Ok(Vec::new()),
            _ => (self.check_token())
                .and_then(|()| self.check_standing())
                .and_then(|()| self.check_caveats())
                .and_then(|()| self.check_policies(engine)),
        };
        let by_token = self.credential.capability().map(|token| token.caveats.next_change(self.now));
        let by_policy = engine.reads_time().then(|| self.now.next_second());
        // Maps with string keys and plain values always serialize.
        let inputs = serde_json::to_string(&self.inputs).unwrap_or_default();
        let mut decision = Decision {
            credential: self.credential,
            action: self.inputs.action,
            resource: self.inputs.resource,
            outcome,
            policy_version: engine.version(),
            policy_hash: *engine.hash(),
            inputs_fingerprint: Sha256::digest(&inputs).into(),
            inputs,
            digest: Digest::default(),
            stable_until: by_token.into_iter().chain(by_policy).min().unwrap_or(Timestamp::NEVER),
        };
        decision.digest = decision.compute_digest();
        decision
    }

    fn check_token(&self) -> Result<(), Denial> {
        match &self.credential {
            Credential::Rejected(cause) => Err(Denial::new(Reason::TokenInvalid, &**cause)),
            Credential::Token(token) if token.claims.expires_at <= self.now => {
                let message = format!("the token expired at {}; get a new one", token.claims.expires_at);
                Err(Denial::new(Reason::TokenExpired, message))
            }
            _ => Ok(()),
        }
    }

    fn check_standing(&self) -> Result<(), Denial> {
        let (reason, message) = match (self.inputs.revoked, self.inputs.over_limit) {
            (Some(Revoked::Token), _) => (Reason::TokenRevoked, "the token was revoked"),
            (Some(Revoked::Subject), _) => (Reason::SubjectRevoked, "the token's subject was revoked"),
            (None, Some(Limit::Rate)) => (Reason::RateLimit, "too fast for the token's rate class"),
            (None, Some(Limit::Size)) => (Reason::TooLarge, "too large for the token's rate class"),
            (None, None) => return Ok(()),
        };
        Err(Denial::new(reason, message))
    }

    fn check_caveats(&self) -> Result<(), Denial> {
        let check = || {
            let call = self.inputs.datalog_facts.as_ref().ok_or_else(not_found)?;
            match self.credential.capability() {
                Some(token) if !call.action.has_caveats_per_item() => {
                    token.caveats.check(call, self.now).map_err(|cause| {
                        Denial::new(Reason::CaveatFailed, format!("the token does not cover this call: {cause}"))
                    })
                }
                _ => Ok(()),
            }
        };
        self.caveats.get_or_init(check).clone()
    }

    /// A delegate may do only what its own policies allow and its delegator may do now.
    fn check_policies(&self, engine: &Engine) -> Result<Vec<String>, Denial> {
        let facts = self.inputs.cedar.as_ref().ok_or_else(not_found)?;
        let caller = self.credential.subject();
        let principals: Vec<_> = std::iter::once(&caller).chain(self.credential.delegator()).collect();
        engine.authorize(&principals, self.inputs.action, facts, self.inputs.origin, self.now)
    }
}

fn not_found() -> Denial {
    Denial::new(Reason::NotFound, "the resource does not exist")
}

/// An answer, with the inputs that it can be replayed from.
pub struct Decision {
    credential: Credential,
    action: Action,
    resource: String,
    outcome: Result<Vec<String>, Denial>,
    policy_version: u64,
    policy_hash: Digest,
    inputs: String,
    inputs_fingerprint: Digest,
    digest: Digest,
    stable_until: Timestamp,
}

impl Decision {
    pub fn permit(self: &Arc<Self>) -> Option<Permit> {
        self.is_allow().then(|| Permit(Arc::clone(self)))
    }

    pub fn is_allow(&self) -> bool {
        self.outcome.is_ok()
    }

    pub fn denial(&self) -> Option<&Denial> {
        self.outcome.as_ref().err()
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

    pub fn action(&self) -> Action {
        self.action
    }

    pub fn resource(&self) -> &str {
        &self.resource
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

    /// Until this instant, the same inputs and policies give the same answer.
    pub fn stable_until(&self) -> Timestamp {
        self.stable_until
    }

    fn compute_digest(&self) -> Digest {
        let mut hash = Sha256::new_with_prefix(self.inputs_fingerprint);
        hash.update(self.policy_version.to_be_bytes());
        let token_id = self.credential.capability().and_then(Capability::token_id);
        let words = [token_id.map_or("", |id| id.as_str()), self.denial().map_or("", |d| d.reason.as_str())];
        for word in words.into_iter().chain(self.policies().iter().map(String::as_str)) {
            hash.update(word.len().to_be_bytes());
            hash.update(word);
        }
        hash.finalize().into()
    }
}

/// Proof that a call was allowed. Only [`Decision::permit`] makes one.
#[derive(Clone)]
pub struct Permit(Arc<Decision>);

impl Permit {
    pub fn decision(&self) -> &Arc<Decision> {
        &self.0
    }
}
