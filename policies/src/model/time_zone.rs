//! The zone in which policies see the weekday and the time of day.

use std::str::FromStr;

use jiff::{fmt::temporal::DateTimeParser, tz};
use serde::Deserialize;

use super::Timestamp;

/// From the weekday of 1970-01-01 on.
pub(crate) const WEEKDAYS: [&str; 7] = ["thursday", "friday", "saturday", "sunday", "monday", "tuesday", "wednesday"];

/// A zone of the IANA database, or a fixed offset. UTC by default.
#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "String")]
pub struct TimeZone(tz::TimeZone);

impl TimeZone {
    /// How many seconds its clocks are ahead of UTC at `now`.
    pub fn offset_at(&self, now: Timestamp) -> i32 {
        self.0.to_offset(instant(now)).seconds()
    }

    /// When that offset changes next.
    pub fn next_change(&self, now: Timestamp) -> Option<Timestamp> {
        let transition = self.0.following(instant(now)).next()?;
        Some(Timestamp::from_millis(transition.timestamp().as_millisecond()))
    }
}

fn instant(at: Timestamp) -> jiff::Timestamp {
    jiff::Timestamp::from_millisecond(at.millis()).unwrap_or(jiff::Timestamp::MAX)
}

impl Default for TimeZone {
    fn default() -> Self {
        Self(tz::TimeZone::UTC)
    }
}

impl FromStr for TimeZone {
    type Err = String;

    /// A POSIX rule such as `UTC+2` is refused, since it means two hours behind UTC.
    fn from_str(text: &str) -> Result<Self, String> {
        let is_offset = text.starts_with(['+', '-']);
        let zone = if is_offset { DateTimeParser::new().parse_time_zone(text) } else { tz::TimeZone::get(text) };
        let shown: String = text.chars().take(64).collect();
        let known = zone.ok().filter(|zone| !zone.is_unknown());
        known.map(Self).ok_or_else(|| format!("{shown:?} is not a time zone, such as Europe/Berlin, UTC or +05:30"))
    }
}

impl TryFrom<String> for TimeZone {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_zone_knows_its_summer_time() {
        let berlin: TimeZone = "Europe/Berlin".parse().unwrap();
        let (winter, change) = ("2030-01-01T12:00:00Z".parse().unwrap(), "2030-03-31T01:00:00Z".parse().unwrap());
        assert_eq!(berlin.next_change(winter), Some(change));
        assert_eq!((berlin.offset_at(winter), berlin.offset_at(change)), (3600, 7200));
        assert_eq!("-05:30".parse::<TimeZone>().unwrap().offset_at(winter), -19_800);
        assert!("UTC+2".parse::<TimeZone>().is_err() && "Berlin".parse::<TimeZone>().is_err());
    }
}
