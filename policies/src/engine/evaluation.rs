//! Deciding. The gate, policy tests, impact and replay all end in [`Evaluation::decide`].

use std::sync::{Arc, OnceLock};

use super::{
    Answer, Confirmation, Decision, Denial, Disagreement, Engine, Inputs, Limit, Origin, Revoked,
    authorize::{PolicyRun, Response},
    inputs::{Caller, CedarFacts},
    run_changes::RunChanges,
};
use crate::{
    bundle::AuthzenQuestion,
    capability,
    capability::{CallFacts, Credential, Requirement, TokenError},
    model::{
        AccessRequest, Action, Author, Channel, Facts, Mode, Purpose, Reason, ResourceFacts, Target, TimeZone,
        Timestamp, Tool,
    },
};

/// A decision in the making. Each layer of the gate adds its facts and learns whether to go on.
pub struct Evaluation {
    credential: Credential,
    pub(super) inputs: Inputs,
    pub(super) run_changes: Option<RunChanges>,
    now: Timestamp,
    caveats: OnceLock<Result<(), Denial>>,
}

impl Evaluation {
    pub fn new(credential: Credential, request: &AccessRequest, origin: Origin, now: Timestamp) -> Self {
        let caller = match &credential {
            Credential::DataFolder => Caller::DataFolder,
            Credential::Anonymous => Caller::Anonymous,
            Credential::Assumed(assumed) => Caller::Assumed((**assumed).clone()),
            Credential::Rejected(cause) => Caller::Rejected(cause.to_string()),
            Credential::Token(token) => Caller::Token(token.caveats.unsigned_blocks().to_vec()),
        };
        let mut inputs = Inputs::new(caller, request, origin);
        if let Some((_, parents)) = credential.capability().and_then(|token| token.block_ids.split_last()) {
            inputs.parent_tokens = parents.to_vec();
        }
        Self { credential, inputs, now, run_changes: None, caveats: OnceLock::new() }
    }

    /// Takes up recorded inputs again, as they stood at `now`.
    pub fn restore(mut inputs: Inputs, now: Timestamp) -> Result<Self, TokenError> {
        inputs.complete();
        let credential = match &inputs.caller {
            Caller::DataFolder => Credential::DataFolder,
            Caller::Anonymous => Credential::Anonymous,
            Caller::Assumed(assumed) => Credential::Assumed(Arc::new(assumed.clone())),
            Caller::Rejected(cause) => Credential::Rejected(cause.as_str().into()),
            Caller::Token(blocks) => Credential::Token(Arc::new(capability::restore(blocks)?)),
        };
        Ok(Self { credential, inputs, now, run_changes: None, caveats: OnceLock::new() })
    }

    /// The same evaluation at another time.
    pub fn at(&self, now: Timestamp) -> Self {
        let credential = self.credential.clone();
        let inputs = self.inputs.clone();
        Self { credential, inputs, now, run_changes: None, caveats: OnceLock::new() }
    }

    /// The evaluation that `decision` came from.
    pub(super) fn behind(decision: &Decision) -> Option<Self> {
        let mut inputs: Inputs = serde_json::from_str(decision.inputs()).ok()?;
        inputs.complete();
        Some(Self {
            credential: decision.credential().clone(),
            inputs,
            now: decision.time(),
            run_changes: None,
            caveats: OnceLock::new(),
        })
    }

    pub(super) fn inputs(&self) -> &Inputs {
        &self.inputs
    }

    pub(super) fn policy_run<'a>(&'a self, engine: &'a Engine) -> PolicyRun<'a> {
        PolicyRun::new(engine, &self.inputs, self.now)
    }

    pub fn is_authentic(&self) -> bool {
        self.check_token().is_ok()
    }

    /// It is kept only for a caller with a valid token. No erasure could find anyone else's, or it may be over already.
    pub fn note_purpose(&mut self, purpose: Option<&Purpose>) {
        self.inputs.purpose = self.credential.capability().filter(|_| self.is_authentic()).and(purpose).cloned();
    }

    pub fn note_revoked(&mut self, revoked: Revoked) {
        self.inputs.revoked = Some(revoked);
        self.inputs.purpose = None;
    }

    /// For a refusal that does not rest on the caller's address.
    pub fn forget_address(&mut self) {
        self.inputs.origin.ip = std::net::Ipv4Addr::UNSPECIFIED.into();
    }

    pub fn note_over_limit(&mut self, limit: Limit) {
        self.inputs.over_limit = Some(limit);
    }

    /// Notes that the resource exists, and says whether the token's caveats allow the call on it.
    pub fn passes_caveats(&mut self, request: &AccessRequest, resource: &ResourceFacts) -> bool {
        self.inputs.datalog_facts = Some(CallFacts {
            action: request
                .via
                .map(Action::Tool)
                .or(request.action.refines().map(Action::from))
                .unwrap_or(request.action),
            doc: resource.doc().map(|doc| doc.name.clone()),
            subdoc_tag: resource.tier().cloned(),
            in_workspace: resource.workspace().map(|workspace| workspace.id.clone()),
        });
        self.caveats = OnceLock::new();
        self.check_caveats().is_ok()
    }

    /// `tool` is the one that `request` names.
    pub fn note_facts(&mut self, request: &AccessRequest, facts: &Facts, tool: Option<&Tool>) {
        let within = facts.within(request, &Author::of(&self.credential), tool);
        let context = facts.context(request, self.now);
        self.inputs.cedar = Some(CedarFacts { within, context, ..CedarFacts::of(facts) });
    }

    /// Returns when the zone's clocks are next changed, which ends the decision.
    pub fn note_time_zone(&mut self, zone: &TimeZone) -> Option<Timestamp> {
        self.inputs.utc_offset = Some(zone.offset_at(self.now)).filter(|offset| *offset != 0);
        zone.next_change(self.now)
    }

    pub fn note_confirmation(&mut self, confirmation: Confirmation) {
        self.inputs.confirmation = Some(confirmation);
    }

    /// For recorded inputs that are not replayed, but tried on other policies. `@confirm` then counts, however old they are.
    pub fn what_if(mut self) -> Self {
        self.inputs.is_what_if = true;
        self
    }

    pub fn note_question(&mut self, question: AuthzenQuestion) {
        self.inputs.question = Some(question);
    }

    /// Judges the inputs gathered so far. What is missing counts against the call.
    pub fn decide(self, engine: &Engine) -> Decision {
        self.decide_beside(engine, None)
    }

    /// Also asks `shadow`, whose answer is noted where it differs, and changes nothing.
    pub fn decide_beside(mut self, engine: &Engine, shadow: Option<&Engine>) -> Decision {
        let Response { outcome, mut dependence, is_outside_schema, .. } = self.respond(engine);
        let mut needs_run_changes = dependence.misses_run_changes;
        let disagreement = shadow.and_then(|shadow| {
            let other = self.respond(shadow);
            needs_run_changes |= other.dependence.misses_run_changes;
            dependence.reads_run |= other.dependence.reads_run;
            dependence.stable_until = dependence.stable_until.min(other.dependence.stable_until);
            (Answer::of(&other.outcome) != Answer::of(&outcome))
                .then(|| Disagreement::new(shadow.version(), other.outcome))
        });
        if needs_run_changes && self.use_run_changes() {
            return self.decide_beside(engine, shadow);
        }
        if let Some(token) = self.credential.capability() {
            dependence.stable_until = dependence.stable_until.min(token.caveats.next_change(self.now));
        }
        let mut decision =
            Decision::new(self.credential, self.inputs, engine, outcome, disagreement, self.now, dependence);
        decision.run_changes = self.run_changes;
        decision.is_outside_schema = is_outside_schema;
        decision
    }

    pub(super) fn respond(&self, engine: &Engine) -> Response {
        match (&self.credential, &self.inputs.question) {
            (Credential::DataFolder, _) => Ok(Vec::new()).into(),
            (Credential::Assumed(_), Some(question)) => self.policy_run(engine).authorize_question(question),
            _ => (self.check_token())
                .and_then(|()| self.check_standing())
                .and_then(|()| self.check_caveats())
                .and_then(|()| self.check_requirement())
                .and_then(|()| self.ask_policies(engine))
                .unwrap_or_else(|denial| Err(denial).into()),
        }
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
            (Some(Revoked::Suspended), _) => {
                (Reason::UserSuspended, "the user is suspended, or the one who obtained this token")
            }
            (Some(Revoked::Promoted), _) => {
                (Reason::TokenRevoked, "a backend obtained the token, and its user is now an operator or an auditor")
            }
            (Some(Revoked::Session), _) => (Reason::SessionEnded, "the token's session has ended; log in again"),
            (Some(Revoked::Key), _) => (Reason::KeyRetired, "the key that signed the token was retired; get a new one"),
            (Some(Revoked::Claims), _) => {
                (Reason::ClaimsStale, "your workspaces have changed; get a new token from /api/v1/auth/refresh")
            }
            (Some(Revoked::AgentLifetime), _) => (
                Reason::AgentLifetime,
                "an agent's token lasts an hour at most; delegate again, with an expiry within the hour",
            ),
            (None, Some(Limit::Violations)) => (Reason::ExcessiveViolations, "too many frames were refused"),
            (None, Some(Limit::Ban)) => {
                (Reason::Banned, "too many frames were refused; sockets are barred for a while")
            }
            (None, Some(Limit::Rate)) => (Reason::RateLimit, "over a rate limit; try again later"),
            (None, Some(Limit::Size)) => (Reason::TooLarge, "too large for the token's rate class"),
            (None, None) => return Ok(()),
        };
        Err(Denial::new(reason, message))
    }

    fn check_caveats(&self) -> Result<(), Denial> {
        let check = || {
            let call = self.inputs.datalog_facts.as_ref().ok_or_else(not_found)?;
            match self.credential.capability() {
                // The caveats have covered the call that an effect belongs to.
                Some(token) if !call.action.has_caveats_per_item() && !call.action.is_effect() => {
                    token.caveats.check(call, self.now).map_err(|failed| Denial {
                        failed_caveat: failed.text,
                        ..Denial::new(
                            Reason::CaveatFailed,
                            format!("the token does not cover this call: {}", failed.cause),
                        )
                    })
                }
                _ => Ok(()),
            }
        };
        self.caveats.get_or_init(check).clone()
    }

    /// It comes before the policies, since none of them can change its answer.
    fn check_requirement(&self) -> Result<(), Denial> {
        match &self.inputs.requirement {
            Some(requirement) if !requirement.is_met_by(&self.credential) => {
                Err(Denial::new(requirement.reason(), requirement.message()))
            }
            _ => Ok(()),
        }
    }

    /// A delegate may do only what its own policies allow and its delegator may do now.
    fn ask_policies(&self, engine: &Engine) -> Result<Response, Denial> {
        let facts = self.inputs.cedar.as_ref().ok_or_else(not_found)?;
        let caller = self.credential.subject();
        let principals: Vec<_> = std::iter::once(&caller).chain(self.credential.delegator()).collect();
        let mut modes = Mode::ALL.to_vec();
        // A mode that the token does not cover is not the caller's to use. A tool's token need name none.
        if let (Some(token), Some(call)) = (self.credential.capability(), &self.inputs.datalog_facts)
            && facts.within.as_ref().is_some_and(|within| within.needs_mode)
        {
            modes.retain(|mode| {
                token.caveats.check(&CallFacts { action: (*mode).into(), ..call.clone() }, self.now).is_ok()
            });
        }
        Ok(self.policy_run(engine).authorize(facts, &principals, &modes))
    }
}

impl Decision {
    /// Decides the same call again at `now`, with `requirement` among its inputs.
    pub fn requiring(&self, requirement: Requirement, engine: &Engine, now: Timestamp) -> Self {
        // A decision can read its own inputs. If it could not, the lack of facts would deny the call.
        let mut evaluation = Evaluation::behind(self).unwrap_or_else(|| {
            let origin = Origin { ip: std::net::Ipv4Addr::UNSPECIFIED.into(), channel: Channel::Local };
            Evaluation::new(self.credential().clone(), &AccessRequest::new(Action::Read, Target::Unknown), origin, now)
        });
        evaluation.inputs.requirement = Some(requirement);
        evaluation.now = now;
        evaluation.decide(engine)
    }
}

fn not_found() -> Denial {
    Denial::new(Reason::NotFound, "the resource does not exist")
}
