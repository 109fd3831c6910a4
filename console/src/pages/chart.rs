//! Allows and denials over time, as stacked bars.

use maud::{Markup, html};
use serde_json::Value;
use tiergate_policies::Timestamp;

use crate::{layout::widgets::time, request::JsonFields};

const BARS: i64 = 60;
const HEIGHT: f64 = 100.0;

pub fn of(rows: &[Value]) -> Markup {
    let millis = |row: &Value| row.text("time").parse().map_or(0, Timestamp::millis);
    let (Some(first), Some(last)) = (rows.iter().map(millis).min(), rows.iter().map(millis).max()) else {
        return html! {};
    };
    let width = (last - first) / BARS + 1;
    let mut bars = [(0, 0); BARS as usize];
    for row in rows {
        if let Some((allowed, denied)) = bars.get_mut(((millis(row) - first) / width) as usize) {
            *if row.text("decision") == "allow" { allowed } else { denied } += row.number("calls");
        }
    }
    let (allowed, denied) = bars.iter().fold((0, 0), |sum, bar| (sum.0 + bar.0, sum.1 + bar.1));
    let tallest = bars.iter().map(|(allowed, denied)| allowed + denied).max().unwrap_or(1);
    // One denial among many allows must still show.
    let height = |calls: u64| if calls == 0 { 0.0 } else { (calls as f64 / tallest as f64 * (HEIGHT - 4.0)).max(2.0) };
    html! {
        figure.chart {
            figcaption {
                span.stat { strong.allow { (allowed) } " allowed" }
                span.stat { strong.deny { (denied) } " denied" }
                span.muted { "in the latest " (rows.len()) " matching rows" }
            }
            svg viewBox={ "0 0 " (BARS * 10) " " (HEIGHT) } preserveAspectRatio="none" role="img" aria-label={ (allowed) " calls allowed and " (denied) " denied, over time" } {
                @for (at, (allowed, denied)) in bars.into_iter().enumerate().filter(|(_, bar)| *bar != (0, 0)) {
                    g {
                        title { (allowed) " allowed, " (denied) " denied" }
                        rect.deny x=(at * 10 + 1) y=(HEIGHT - height(denied)) width="8" height=(height(denied)) {}
                        rect.allow x=(at * 10 + 1) y=(HEIGHT - height(denied) - height(allowed)) width="8" height=(height(allowed)) {}
                    }
                }
            }
            div.axis { @for end in [first, last] { (time(&Timestamp::from_millis(end).to_string())) } }
        }
    }
}
