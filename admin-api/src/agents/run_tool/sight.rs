//! The right that an editing tool needs when its answer tells what the tier says.

use tiergate_policies::{AccessRequest, Action, Reason};
use tiergate_sync_core::{TextLocator, shapes::outline::Position};

use super::ToolRun;
use crate::{error::ApiError, toolbox::arguments};

/// With any of these, a caller can learn all that a tier says.
const SEEING_TOOLS: [&str; 3] = ["tier.read", "tier.search", "documents.search"];

impl ToolRun<'_, '_> {
    /// Whether a quote is found tells what the tier says, so a place takes the right to read or search.
    pub(super) fn seen(&mut self, place: Option<TextLocator>) -> Result<Option<TextLocator>, ApiError> {
        place.iter().try_for_each(|_| self.require_sight()).map(|()| place)
    }

    /// So does whether a block is there.
    pub(super) fn seen_position<'p>(
        &mut self,
        after: Option<&'p str>,
        before: Option<&'p str>,
    ) -> Result<Position<'p>, ApiError> {
        let position = arguments::position(after, before)?;
        if !matches!(position, Position::End) {
            self.require_sight()?;
        }
        Ok(position)
    }

    pub(super) fn require_sight(&mut self) -> Result<(), ApiError> {
        let toolbox = &self.call.rules.tools;
        let tools = SEEING_TOOLS.into_iter().filter_map(|name| name.parse().ok());
        let tools = tools.filter(|name| !toolbox.is_custom(*name)).map(Action::Tool);
        let allowed =
            std::iter::once(Action::Read).chain(tools).find_map(|action| self.call.may(action, self.tier.clone()));
        let record = allowed.map_or_else(|| self.call.demand(&AccessRequest::new(Action::Read, self.tier.clone())), Ok);
        let record = record.map_err(|_| {
            ApiError::forbidden(Reason::BeyondTools, "this also needs read, tool:tier.read or tool:tier.search")
        })?;
        self.call.also.push(record);
        Ok(())
    }
}
