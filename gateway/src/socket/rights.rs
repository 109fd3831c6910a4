//! What a reader of a room can do besides. Each frame that it sends is still decided itself.

use std::sync::Arc;

use tiergate_authorizer::{Authorization, Authorizer, Caller};
use tiergate_policies::{AccessRequest, Action, Answer, Arguments, Reason, Subject, SubjectKind, Timestamp, ToolName};
use tiergate_rooms::{PresenceVisibility, RoomKind, usable_tools_for_ops};
use tiergate_store::ReadSet;
use tiergate_sync_core::Part;

use super::room::RoomAddress;

/// What a reader of a room may do besides reading.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct RoomRights {
    /// On the tier, besides `read`.
    modes: Vec<Action>,
    /// Whether the room's own action allows frames.
    may_write: bool,
    /// If not, the tools whose kinds of op an agent may send all the same.
    pub tools: Vec<ToolName>,
    pub visibility: PresenceVisibility,
}

impl RoomRights {
    /// Also returns the decisions that let a reader see others' presence, which belong on record.
    pub fn probe(
        authorizer: &Authorizer,
        caller: &Caller,
        room: &RoomAddress,
        now: Timestamp,
        read_set: &mut ReadSet,
    ) -> (Self, Vec<Arc<Authorization>>) {
        // A change between two decisions would give a scope that nobody ever had.
        loop {
            let version = authorizer.index.version();
            let mut all = Vec::new();
            let rights = Self::gather(authorizer, caller, room, &mut |request| {
                all.push(authorizer.probe(caller, request, now));
                all.last().map_or(Answer::Deny, |authorization| authorization.decision.answer())
            });
            if authorizer.index.version() == version
                || all.iter().all(|each| authorizer.index.still_holds(&each.read_set, now))
            {
                all.iter().for_each(|each| read_set.include(&each.read_set));
                let is_about_visibility = |each: &Arc<Authorization>| {
                    [Action::PresenceSee, Action::SeeAgents, Action::NamesSee]
                        .iter()
                        .any(|action| action.as_str() == each.decision.action())
                };
                all.retain(|each| each.decision.is_allow() && is_about_visibility(each));
                return (rights, all);
            }
        }
    }

    fn gather(
        authorizer: &Authorizer,
        caller: &Caller,
        room: &RoomAddress,
        answer: &mut dyn FnMut(AccessRequest) -> Answer,
    ) -> Self {
        // A batch that needs a confirmation has to be sent before anyone can be asked.
        let may_write = answer(room.to_write()) != Answer::Deny;
        let mut on_tier = |action| answer(AccessRequest::new(action, room.target.whole()));
        let mut may = |action: &Action| on_tier(*action) != Answer::Deny;
        if room.kind == Some(RoomKind::Presence) {
            let people = may(&Action::PresenceSee);
            let agents = people && may(&Action::SeeAgents);
            let has_rules_for_names = authorizer.index.read().engine().knows(Action::NamesSee);
            let names = people && has_rules_for_names && may(&Action::NamesSee);
            let user = caller.presented.credential(authorizer).subject();
            let may_see_own = |user: &Subject| {
                let whose = Arguments { agents_of: Some(user.clone()), ..Arguments::default() };
                answer(AccessRequest::new(Action::SeeAgents, room.target.whole()).with(whose)) == Answer::Allow
            };
            // Only a user has agents.
            let agents_of = (people && !agents && user.kind() == SubjectKind::User).then_some(user).filter(may_see_own);
            let visibility = PresenceVisibility { people, agents, agents_of, names };
            return Self { may_write, visibility, ..Self::default() };
        }
        let modes = [Action::Comment, Action::Suggest, Action::Write].into_iter().filter(&mut may).collect();
        let is_an_agent =
            caller.presented.credential(authorizer).capability().is_some_and(|token| token.claims.is_an_agents());
        let needs_tools = is_an_agent && !may_write && room.kind == Some(RoomKind::Stored(Part::Content));
        let tools = if needs_tools { usable_tools_for_ops(&authorizer.tools, on_tier) } else { Vec::new() };
        Self { modes, may_write, tools, visibility: PresenceVisibility::default() }
    }

    pub fn may_send(&self) -> bool {
        self.may_write || !self.tools.is_empty()
    }

    pub fn reason_not_to_write(&self, room: &RoomAddress) -> Reason {
        match (self.modes.contains(&Action::Suggest), &room.kind) {
            (true, Some(RoomKind::Stored(Part::Fork(_)))) => Reason::ForeignSuggestion,
            (true, _) => Reason::ModeSuggest,
            _ if self.modes.contains(&Action::Comment) => Reason::ModeComment,
            _ => Reason::SubdocReadonly,
        }
    }

    pub fn actions(&self) -> Vec<Action> {
        let visibility = [(self.visibility.people, Action::PresenceSee), (self.visibility.agents, Action::SeeAgents)];
        let visibility = visibility.into_iter().filter_map(|(has, action)| has.then_some(action));
        [Action::Read]
            .iter()
            .chain(&self.modes)
            .copied()
            .chain(self.tools.iter().copied().map(Action::Tool))
            .chain(visibility)
            .collect()
    }
}
