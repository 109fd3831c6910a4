//! Activating a version and rolling back. Either stops for a reason unless the version's tests pass.

use axum::{http::StatusCode, response::IntoResponse};
use maud::{Markup, html};
use serde_json::{Value, json};
use tiergate_admin_api::ApiError;
use tiergate_policies::{AccessRequest, Action, Arguments, Target};

use super::{forms, review};
use crate::{
    layout,
    layout::{sentence, widgets::card},
    request::{ConsoleRequest, JsonFields},
    response::Page,
};

/// One of the two forms, as it was sent.
struct Activation {
    is_rollback: bool,
    version: String,
    /// The version that was active when the visitor chose.
    active: u64,
}

/// What stands in the way of activating a version without a reason.
enum Objection {
    /// With the answer of `POST /policy-checks`.
    TestsFail(Value),
    /// The results that were stored with it, for a visitor who may not run tests.
    TestsFailed {
        failed: u64,
    },
    TestsUnknown(ApiError),
    PoliciesWantReason,
}

/// Whether to offer the activation of a version. A policy may allow it only with a reason.
pub fn is_offered(request: &ConsoleRequest, version: u64) -> bool {
    let with_reason = Arguments { reason: Some("a reason".to_owned()), ..Arguments::default() };
    let call = AccessRequest::new(Action::PolicyActivate, Target::Policy(version));
    request.may_make(call.clone()) || request.may_make(call.with(with_reason))
}

pub async fn activate(request: &ConsoleRequest) -> Page {
    let active = request.backend.authorizer().index.read().engine().version();
    Activation::new(request, false, request.field("id").to_owned(), active).carry_out(request).await
}

pub async fn roll_back(request: &ConsoleRequest) -> Page {
    let (active, previous) = {
        let access = request.backend.authorizer().index.read();
        (access.engine().version(), access.previous_policy())
    };
    let Some(previous) = previous else {
        return forms::go(request, forms::back(request), false, "No other version has been active.");
    };
    Activation::new(request, true, previous.to_string(), active).carry_out(request).await
}

impl Activation {
    fn new(request: &ConsoleRequest, is_rollback: bool, version: String, active_now: u64) -> Self {
        Self { is_rollback, version, active: request.field("active").parse().unwrap_or(active_now) }
    }

    async fn carry_out(&self, request: &ConsoleRequest) -> Page {
        let reason = Some(request.field("reason")).filter(|reason| !reason.is_empty());
        if reason.is_none()
            && let Some(objection) = self.test_objection(request).await.or_else(|| self.policy_objection(request))
        {
            return self.ask_for_reason(request, &objection);
        }
        let body = json!({ "expectedActive": self.active, "reason": reason });
        let sent = match self.is_rollback {
            true => request.send("POST /policies/rollback", &[], body).await,
            false => request.send("POST /policies/{version}/activate", &[&self.version], body).await,
        };
        let back = forms::back(request);
        match sent.map(|active| active.number("version")) {
            Ok(version) if self.is_rollback => {
                forms::go(request, back, true, &format!("Rolled back: version {version} is active."))
            }
            Ok(version) => forms::go(request, back, true, &format!("Version {version} is active.")),
            Err(error) => forms::go(request, back, false, &sentence(&error.message)),
        }
    }

    fn policy_objection(&self, request: &ConsoleRequest) -> Option<Objection> {
        let version = self.version.parse().ok()?;
        let is_denied = !request.may(Action::PolicyActivate, Target::Policy(version));
        (is_denied && is_offered(request, version)).then_some(Objection::PoliciesWantReason)
    }

    async fn test_objection(&self, request: &ConsoleRequest) -> Option<Objection> {
        let version = match request.read("GET /policies/{version}", &[&self.version]).await {
            Ok(version) => version,
            Err(error) => return Some(Objection::TestsUnknown(error)),
        };
        // A version has no results if 0.1.0 stored it, or the gateway itself did at a start.
        let stored_failures = version.at("tests").at("failed").as_u64();
        if stored_failures == Some(0) {
            return None;
        }
        let checked = request.send("POST /policy-checks", &[], json!({ "files": version.at("files") })).await;
        match (checked, stored_failures) {
            (Ok(checked), _) if !review::failed_tests(&checked).is_empty() => Some(Objection::TestsFail(checked)),
            (Ok(_), None) => None,
            (Ok(_), Some(failed)) => Some(Objection::TestsFailed { failed }),
            (Err(error), Some(failed)) if error.status == StatusCode::FORBIDDEN => {
                Some(Objection::TestsFailed { failed })
            }
            (Err(error), _) => Some(Objection::TestsUnknown(error)),
        }
    }

    fn ask_for_reason(&self, request: &ConsoleRequest, objection: &Objection) -> Page {
        let version = &self.version;
        let (form, title, button) = match self.is_rollback {
            true => ("roll-back", format!("Roll back to version {version}?"), "Roll back anyway"),
            false => ("activate", format!("Activate version {version}?"), "Activate anyway"),
        };
        let back = forms::back(request);
        let active = self.active.to_string();
        let hidden = [("csrf", &*request.csrf), ("back", back), ("id", version), ("active", &active)];
        let body = html! {
            h1 { (title) }
            p.notice.bad role="alert" { (objection.summary()) " Nothing has been activated." }
            form.card method="post" action={ "/console/do/" (form) } {
                @for (name, value) in hidden { input type="hidden" name=(name) value=(value); }
                div.row {
                    label { "Reason" input name="reason" required autocomplete="off" placeholder="Why it cannot wait"; }
                    button.danger { (button) }
                    a.button href=(back) { "Cancel" }
                }
                p.muted { "The audit log records the reason with your name." }
            }
            @if let Objection::TestsFail(checked) = objection { (card("Failing tests", failures(checked))) }
        };
        layout::page(request, &title, body).map(|page| (StatusCode::CONFLICT, page).into_response())
    }
}

impl Objection {
    fn summary(&self) -> String {
        match self {
            Self::TestsFail(checked) => match review::failed_tests(checked).len() {
                1 => "1 of its tests fails.".to_owned(),
                failed => format!("{failed} of its tests fail."),
            },
            Self::TestsFailed { failed } => format!("{failed} of its tests failed when it was stored."),
            Self::TestsUnknown(error) => format!("Its tests could not be run. {}", sentence(&error.message)),
            Self::PoliciesWantReason => "The active policies ask for a reason.".to_owned(),
        }
    }
}

fn failures(checked: &Value) -> Markup {
    html! { @for test in review::failed_tests(checked) {
        details {
            summary { bdi { (test.text("name")) } " " span.muted { (test.text("file")) ", line " (test.number("line")) } }
            pre { (test.texts("failures").join("\n\n")) }
        }
    } }
}
