//! Decides an effect of a call. It needs no `permit`. A `forbid` stops it if it names the effect, or if it forbids the
//! caller a mode that the effect would get around.

use std::collections::BTreeSet;

use cedar_policy::EvalResult;

use super::{
    authorize::{CedarRequest, Denied, InWords, Outcome, PolicyRun, action_uid, unusable},
    cedar_json,
    loaded_policy::LoadedPolicy,
    matching::{check_forbids, matches},
    policy_index::ids,
};
use crate::model::{Action, GrantArguments, Grantee, Mode, Subject, subject_uid};

impl PolicyRun<'_> {
    pub(super) fn decide_effect(&mut self, request: CedarRequest) -> Outcome<()> {
        let effect = self.inputs.action;
        self.check_not_forbidden(request.clone(), |policy| policy.effects.contains(&effect))?;

        // A mode's context has no `grant`.
        let engine = self.engine;
        let context = self.inputs.context(|field| field != "grant" && engine.reads.field(field), self.clock);
        let context = context.map_err(unusable)?;
        for mode in self.modes_at_stake() {
            let action = action_uid(mode.into()).map_err(unusable)?;
            let request = CedarRequest { action, context: context.clone(), ..request.clone() };
            // A rule that binds everyone, such as a freeze, is not got around by handing the mode to someone else. But
            // only an operator or a backend shares what they may not even read.
            let may_pass_on =
                effect == Action::AccessWiden && (mode != Mode::Read || self.is_operator_or_service(&request));
            let binding_everyone = if may_pass_on { self.forbids_of_strangers(&request)? } else { BTreeSet::new() };
            let is_at_stake = |policy: &LoadedPolicy| {
                let is_outdated = engine.predates_effects(&policy.id) && !policy.reads.field("effectOf");
                !is_outdated && !binding_everyone.contains(&policy.id)
            };
            self.check_not_forbidden(request, is_at_stake)?;
        }
        Ok(())
    }

    fn is_operator_or_service(&self, request: &CedarRequest) -> bool {
        let flag = self.entities.get(&request.principal).and_then(|user| user.attr("operator")?.ok());
        flag == Some(EvalResult::Bool(true)) || request.principal.type_name().basename() == "Service"
    }

    fn grant(&self) -> Option<&GrantArguments> {
        self.inputs.arguments.as_ref()?.grant.as_ref()
    }

    /// Destroying content is at least writing it. Whoever gives a mode could use it under another name.
    fn modes_at_stake(&self) -> Vec<Mode> {
        let effect_of = self.inputs.arguments.as_ref().and_then(|given| given.effect_of);
        match self.inputs.action {
            // The gateway holds no mode. It only finishes what a caller was allowed to start.
            _ if matches!(effect_of, Some(Action::DocumentExpire | Action::DocumentRedact)) => Vec::new(),
            Action::ContentDestroy => vec![Mode::Write],
            Action::AccessWiden => {
                let given = self.grant().and_then(|grant| grant.mode?.mode()).unwrap_or(Mode::Read);
                Mode::ALL.iter().copied().filter(|mode| *mode <= given).collect()
            }
            _ => Vec::new(),
        }
    }

    /// The forbids that also match a user with no rights of their own, and an anonymous caller if the grant reaches one.
    fn forbids_of_strangers(&mut self, request: &CedarRequest) -> Outcome {
        let reaches_anonymous = self.grant().and_then(|grant| grant.to.as_ref()).is_some_and(Grantee::may_be_anonymous);
        let of_a_user = self.forbids_of(&Subject::nobody(), request)?;
        if reaches_anonymous {
            Ok(&of_a_user & &self.forbids_of(&Subject::anonymous(), request)?)
        } else {
            Ok(of_a_user)
        }
    }

    fn forbids_of(&mut self, subject: &Subject, request: &CedarRequest) -> Outcome {
        let principal = cedar_json::entity_uid(&subject_uid(subject)).map_err(unusable)?;
        let request = CedarRequest { principal, ..request.clone() }.build().map_err(unusable)?;
        let found = matches(self.engine, self.inputs, self.clock, &request, &self.entities, &mut self.dependence);
        // A policy that fails denies as a forbid does.
        Ok(&ids(&found.forbids) | &ids(&found.errors))
    }

    fn check_not_forbidden(&mut self, request: CedarRequest, counts: impl Fn(&LoadedPolicy) -> bool) -> Outcome<()> {
        let request = request.build().map_err(unusable)?;
        let mut found = matches(self.engine, self.inputs, self.clock, &request, &self.entities, &mut self.dependence);
        found.forbids.retain(|policy| counts(policy));
        self.waivers.apply(&mut found);
        found.errors.retain(|policy| policy.is_forbid && counts(policy));
        check_forbids(self.inputs, &found, &InWords(&request)).map_err(|denial| Box::new(Denied(denial, Some(request))))
    }
}
