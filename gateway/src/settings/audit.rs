//! The table `[audit]`: checkpoints, the archive and retention.

use std::{path::Path, time::Duration};

use jiff::{Span, tz::TimeZone};
use serde::{Deserialize, Deserializer, de::Error};
use tiergate_policies::Timestamp;

/// A length of time such as `90d` or `7y`, counted on the calendar in UTC.
#[derive(Debug, Clone, Copy)]
pub struct CalendarSpan(Span);

impl CalendarSpan {
    pub fn before(self, now: Timestamp) -> Timestamp {
        let then = jiff::Timestamp::from_millisecond(now.millis())
            .and_then(|now| now.to_zoned_datetime(TimeZone::UTC).checked_sub(self.0));
        Timestamp::from_millis(then.map_or(0, |then| then.timestamp().as_millisecond().max(0)))
    }

    pub fn duration(self) -> Duration {
        let now = Timestamp::now();
        Duration::from_millis(now.millis().abs_diff(self.before(now).millis()))
    }
}

impl<'de> Deserialize<'de> for CalendarSpan {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let text = String::deserialize(from)?;
        let age = text
            .parse()
            .ok()
            .filter(|span: &Span| span.is_positive())
            .map(Self)
            .filter(|age| age.duration() >= Duration::from_secs(1));
        age.ok_or_else(|| D::Error::custom(format!("{text:?} is not a length of time such as 30s, 5m, 90d or 7y")))
    }
}

/// The `[audit]` table.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Audit {
    pub checkpoint_every: CalendarSpan,
    /// A folder, or `s3://BUCKET/PREFIX`.
    pub checkpoint_to: Option<String>,
    pub archive_after: CalendarSpan,
    pub retention: CalendarSpan,
}

impl Default for Audit {
    fn default() -> Self {
        let [checkpoint_every, archive_after, retention] =
            [Span::new().minutes(1), Span::new().days(90), Span::new().years(7)].map(CalendarSpan);
        Self { checkpoint_every, checkpoint_to: None, archive_after, retention }
    }
}

impl Audit {
    /// Makes a folder's path relative to `base`.
    pub fn beside(self, base: &Path) -> Self {
        let place = |to: String| if to.contains("://") { to } else { base.join(to).display().to_string() };
        Self { checkpoint_to: self.checkpoint_to.map(place), ..self }
    }
}
