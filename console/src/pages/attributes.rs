//! The attributes of a user or a document, and a document's labels: their cards, and what their forms send.

use std::collections::{BTreeMap, BTreeSet};

use maud::{Markup, html};
use serde_json::{Value, json};
use tiergate_admin_api::ApiError;
use tiergate_policies::{AttributeOwner, AttributeType, AttributeValue};

use crate::{
    layout::widgets::{card, empty, form},
    request::{ConsoleRequest, JsonFields},
};

/// A user or a document, as its page shows it.
pub struct Holder<'a> {
    pub owner: AttributeOwner,
    /// The answer of its `GET` route.
    pub shown: &'a Value,
    pub may_change: bool,
}

fn declared(request: &ConsoleRequest, owner: AttributeOwner) -> BTreeMap<String, AttributeType> {
    request.backend.authorizer().index.read().engine().attributes().of(owner).clone()
}

/// Someone who may not set attributes sees only those that are set, and not what else the policies declare.
pub fn attributes(request: &ConsoleRequest, holder: &Holder) -> Markup {
    let values = holder.shown.at("attributes");
    let declared = if holder.may_change { declared(request, holder.owner) } else { BTreeMap::new() };
    let set = values.as_object().into_iter().flat_map(|values| values.keys());
    let names: BTreeSet<_> = declared.keys().chain(set).collect();
    let form_name = if holder.owner == AttributeOwner::Doc { "document-attribute" } else { "user-attribute" };
    let body = html! {
        @if names.is_empty() { (empty("No attributes", "A policy bundle declares attributes in its schema.")) }
        dl.attributes { @for name in &names {
            @let value = values.at(name);
            @let hidden = [("id", holder.shown.text("id")), ("name", name.as_str())];
            dt { code { (name) } }
            dd { @match declared.get(*name) {
                Some(kind) => (form(request, form_name, &hidden, html! { (field(name, kind, value)) button { "Save" } })),
                None if holder.may_change => (form(request, form_name, &hidden, html! {
                    span { bdi { (items(value).join(", ")) } span.muted { " (the active policies do not declare it)" } }
                    button.danger { "Remove" }
                })),
                None => bdi { (items(value).join(", ")) },
            } }
        } }
        @if !declared.is_empty() { p.muted { "Save an empty value to remove an attribute." } }
    };
    card("Attributes", body)
}

pub fn labels(request: &ConsoleRequest, doc: &Value, may_change: bool) -> Markup {
    let labels = doc.texts("labels");
    let id = doc.text("id");
    let body = html! {
        @if labels.is_empty() { p.muted { "It has no labels." } }
        div.row { @for label in &labels {
            @let badge = html! { span.badge { bdi { (label) } } };
            @if may_change {
                (form(request, "remove-label", &[("id", id), ("label", label)], html! {
                    span { (badge) button.quiet aria-label={ "Remove the label " (label) } { "×" } }
                }))
            } @else { (badge) }
        } }
        @if may_change {
            (form(request, "add-label", &[("id", id)], html! {
                label { "New label" input name="label" required autocomplete="off"; }
                button { "Add the label" }
            }))
        }
    };
    card("Labels", body)
}

/// A set's items, or the one value, as a person would type them.
fn items(value: &Value) -> Vec<String> {
    match value {
        Value::Null => Vec::new(),
        Value::String(text) => vec![text.clone()],
        Value::Array(set) => set.iter().flat_map(items).collect(),
        other => vec![other.to_string()],
    }
}

fn field(name: &str, kind: &AttributeType, value: &Value) -> Markup {
    let items = items(value);
    let text = items.join("\n");
    html! { @match kind {
        AttributeType::Bool => select name="value" aria-label=(name) {
            option value="" { "not set" }
            @for choice in ["true", "false"] { option selected[text == choice] { (choice) } }
        },
        AttributeType::Long => input type="number" name="value" aria-label=(name) value=(text) placeholder="a whole number";,
        AttributeType::String => input name="value" aria-label=(name) value=(text) placeholder="text" autocomplete="off";,
        AttributeType::Set(_) => textarea name="value" aria-label=(name) rows=(items.len() + 1) placeholder="one on each line" { (text) },
    } }
}

/// The body that sets the form's one attribute, or removes it if the form has no value.
pub fn attribute_patch(request: &ConsoleRequest, owner: AttributeOwner) -> Value {
    let name = request.field("name");
    let typed = request.field("value");
    let kind = declared(request, owner).remove(name);
    let text = |text: &str| AttributeValue::String(text.to_owned());
    let as_text = match kind {
        Some(AttributeType::Set(_)) => {
            AttributeValue::Set(typed.lines().map(str::trim).filter(|line| !line.is_empty()).map(text).collect())
        }
        _ => text(typed),
    };
    // A value that does not fit goes as text, and the route says what is wrong with it.
    let value = kind.and_then(|kind| kind.convert(as_text.clone())).unwrap_or(as_text);
    json!({ "attributes": { name: (!typed.is_empty()).then_some(value) } })
}

/// The body that adds the form's label to those that the document has now.
pub async fn with_label(request: &ConsoleRequest) -> Result<Value, ApiError> {
    let mut labels = current_labels(request).await?;
    labels.insert(request.field("label").to_owned());
    Ok(json!({ "labels": labels }))
}

/// The body that takes the form's label out of those that the document has now.
pub async fn without_label(request: &ConsoleRequest) -> Result<Value, ApiError> {
    let mut labels = current_labels(request).await?;
    labels.retain(|label| label.trim() != request.field("label"));
    Ok(json!({ "labels": labels }))
}

async fn current_labels(request: &ConsoleRequest) -> Result<BTreeSet<String>, ApiError> {
    let doc = request.read("GET /documents/{id}", &[request.field("id")]).await?;
    Ok(doc.texts("labels").into_iter().map(str::to_owned).collect())
}
