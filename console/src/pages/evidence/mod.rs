//! The state of the chains and their checkpoints, and exports.

mod deliveries;

use std::io::Read;

use axum::http::Method;
use maud::{Markup, html};
use serde_json::{Value, json};
use tiergate_audit::Checkpoint;
use tiergate_policies::{Action, Target};

use crate::{
    backend::CheckpointStatus,
    layout,
    layout::widgets::{card, date, empty, input},
    request::{ConsoleRequest, JsonFields},
    response::Page,
};

pub async fn page(request: &ConsoleRequest) -> Page {
    let mut note = String::new();
    request.file("GET /audit/checkpoint", &[]).await?.content.read_to_string(&mut note).ok();
    let size = Checkpoint::unverified(&note).map_or(0, |checkpoint| checkpoint.size);
    let is_auditor = request.may(Action::AuditExport, Target::System);
    let report = if request.method == Method::POST {
        Some(request.send("POST /audit/verifications", &[], json!({})).await?)
    } else {
        None
    };
    let CheckpointStatus { public_key, destination, published } = request.backend.checkpoints();
    let deliveries = request.backend.deliveries();
    layout::page(
        request,
        "Evidence",
        html! {
            h1 { "Evidence" }
            (card("Checkpoint", html! {
                p { "The log has " strong { (size) } " rows, and this checkpoint signs them. Keep a copy: it shows later whether any were cut or rewritten." }
                pre { (note) }
                dl {
                    dt { "Public key" } dd { code { (public_key) } }
                    @if is_auditor {
                        (deliveries::checkpoints(destination.as_deref(), published, &deliveries.checkpoints))
                    }
                }
                p { a.button href="/console/evidence/checkpoint" { "Download the checkpoint" } }
            }))
            @if is_auditor {
                (card("Sinks and webhooks", deliveries::receivers(&deliveries)))
                (card("Verification", html! {
                    @match &report { Some(report) => (verified(report)), None => p { "Verifying reads every row, in the database and the archive. It then holds all content and rights against them." } }
                    form method="post" { input type="hidden" name="csrf" value=(request.csrf); button.primary { "Verify now" } }
                }))
                (card("Export", html! {
                    p { "A bundle can be verified and replayed with no server. Leave the fields empty for the whole log." }
                    form.row method="get" action="/console/evidence/bundle" {
                        (input("Document", "document", "", "doc:…")) (date("From", "from", "")) (date("Before", "to", ""))
                        button { "Download a bundle" }
                    }
                }))
            } @else {
                section.card { (empty("Verifying and exporting are for auditors", "An operator can give you that role.")) }
            }
        },
    )
}

fn verified(report: &Value) -> Markup {
    html! {
        p.notice.good[report.flag("ok")].bad[!report.flag("ok")] role="status" {
            (report.number("records")) " rows in " (report.number("chains")) " chains: "
            @if report.flag("ok") { "every hash and signature holds." } @else if report.number("problems") == 1 { "1 problem." }
            @else { (report.number("problems")) " problems." }
        }
        @match report.get("stateCovered").filter(|covered| !covered.is_null()) {
            Some(covered) if covered.number("fromRow") == 1 => p { "Content and rights are covered from the first row." },
            Some(covered) => p {
                "Content and rights are covered from row " (covered.number("fromRow")) ". What was stored by "
                (covered.text("since")) " was sealed as found."
            },
            None => p { "Content and rights could not be checked." },
        }
        ul { @for finding in report.list("findings").iter().take(50) {
            li { @if finding.number("row") > 0 { "Row " (finding.number("row")) ": " } (finding.text("chain")) " " (finding.text("problem")) }
        } }
    }
}
