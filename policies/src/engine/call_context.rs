//! Cedar's `context` for one of the gateway's own calls.

use std::cell::RefCell;

use cedar_policy::Context;
use serde_json::{Map, Value, json};

use super::{Inputs, Origin, cedar_json, clock::Clock};
use crate::model::{EditArguments, datetime, extension};

impl Inputs {
    pub(super) fn address_is_unknown(&self) -> bool {
        self.origin.ip.to_canonical().is_unspecified() && !self.are_from_first_release()
    }

    /// Every field, as JSON, but for those of an action that is finer than a mode.
    pub(super) fn whole_context(&self, clock: Clock) -> Map<String, Value> {
        let mut fields = circumstances(self.origin, self.address_is_unknown(), clock);
        fields.extend(self.recorded_fields(|_| true));
        fields
    }

    /// With no recorded field but those that are wanted.
    pub(super) fn context(&self, is_wanted: impl Fn(&str) -> bool, clock: Clock) -> Result<Context, String> {
        let shared = cached_circumstances(self.origin, self.address_is_unknown(), clock)?;
        let recorded = self.recorded_fields(is_wanted);
        if recorded.is_empty() {
            return Ok(shared);
        }
        shared.merge(cedar_json::context(&recorded)?).map_err(|error| error.to_string())
    }

    fn recorded_fields(&self, is_wanted: impl Fn(&str) -> bool) -> Map<String, Value> {
        let Some(facts) = &self.cedar else { return Map::new() };
        let wanted = facts.context.iter().filter(|(name, _)| is_wanted(name));
        let mut fields: Map<_, _> = wanted.map(|(name, value)| (name.clone(), value.clone())).collect();
        let is_on_a_tier = facts.within.is_some() || facts.resource.get("type").is_some_and(|kind| kind == "Tier");
        if is_on_a_tier && is_wanted("edit") {
            fields.entry("edit").or_insert_with(|| json!(EditArguments::default()));
        }
        fields
    }
}

/// When, from where and by which channel a call is made.
fn circumstances(origin: Origin, address_is_unknown: bool, clock: Clock) -> Map<String, Value> {
    let seconds = clock.millis_of_day() / 1000;
    let time_of_day = format!("{}h{}m{}s", seconds / 3600, seconds / 60 % 60, seconds % 60);
    let mut fields = Map::from_iter([
        ("now".to_owned(), datetime(clock.now)),
        ("weekday".to_owned(), json!(clock.weekday())),
        ("timeOfDay".to_owned(), extension("duration", &time_of_day)),
        ("channel".to_owned(), json!(origin.channel)),
    ]);
    if !address_is_unknown {
        // Cedar cannot parse the `::ffff:a.b.c.d` that a dual-stack listener reports.
        fields.insert("ip".to_owned(), extension("ip", &origin.ip.to_canonical().to_string()));
    }
    fields
}

/// Cedar is slow to parse a time and an address, and decisions come in runs that share both.
fn cached_circumstances(origin: Origin, address_is_unknown: bool, clock: Clock) -> Result<Context, String> {
    type Key = (Origin, bool, Clock);
    thread_local!(static LAST: RefCell<Option<(Key, Context)>> = const { RefCell::new(None) });
    let key = (origin, address_is_unknown, clock);
    LAST.with_borrow_mut(|last| match last {
        Some((known, context)) if *known == key => Ok(context.clone()),
        _ => cedar_json::context(&circumstances(origin, address_is_unknown, clock))
            .inspect(|context| *last = Some((key, context.clone()))),
    })
}
