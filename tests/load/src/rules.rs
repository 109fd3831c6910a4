//! What it costs typing when a policy reads each edit, or the time of day.

use anyhow::Result;

use crate::{
    Options,
    table::{Figures, compare},
    tiergate::Nodes,
    typing::{self, TYPING},
};

const ON_EDITS: &str = "context.edit.deleted > 1000000";
const ON_THE_CLOCK: &str = r#"context.weekday == "never" || context.timeOfDay > duration("24h")"#;

pub fn run(options: &Options) -> Result<()> {
    compare(
        &format!("Rules: {TYPING}"),
        options.rounds,
        &[
            ("Default bundle", &|| typing::steady(&Nodes::one(options)?, options, TYPING)),
            ("With a rule on edits", &|| typing_under(options, ON_EDITS)),
            ("With a rule on the time of day", &|| typing_under(options, ON_THE_CLOCK)),
        ],
    )
}

/// `condition` must never hold, so that every edit is still allowed.
fn typing_under(options: &Options, condition: &str) -> Result<Figures> {
    let server = Nodes::one(options)?;
    let rule =
        format!(r#"@id("rule") forbid (principal, action == Action::"write", resource) when {{ {condition} }};"#);
    server.first()?.activate([("rule.cedar".to_owned(), rule.into())])?;
    typing::steady(&server, options, TYPING)
}
