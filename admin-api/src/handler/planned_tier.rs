//! A tier of a document that the call creates, as a handler sees it.

use tiergate_policies::Target;
use tiergate_rooms::{PlannedTier, Quota, Sealed, Staged};
use tiergate_store::Record;
use tiergate_sync_core::{Part, Tier};

use super::{BoxFuture, OpenTier};
use crate::error::ApiError;

/// Nothing of it is stored, and no other node knows of it.
impl OpenTier for PlannedTier {
    fn load<'a>(&'a mut self, _: &'a Part) -> BoxFuture<'a, Result<(), ApiError>> {
        Box::pin(async { Ok(()) })
    }

    fn forks(&mut self) -> BoxFuture<'_, Result<Vec<String>, ApiError>> {
        Box::pin(async { Ok(Vec::new()) })
    }

    fn tier(&mut self) -> &mut Tier {
        PlannedTier::tier(self)
    }

    /// The handler holds all tiers of the document against its quotas together.
    fn stage(&mut self, staged: Staged, under: Option<Record>) -> Result<(), Quota> {
        PlannedTier::stage(self, staged, under);
        Ok(())
    }

    fn staged(&self) -> &[(Staged, Option<Record>)] {
        PlannedTier::staged(self)
    }

    fn target(&self) -> Target {
        PlannedTier::target(self)
    }

    fn claim_whole(&mut self) {}

    fn seal(&mut self) -> Sealed {
        PlannedTier::seal(self)
    }
}
