//! The recipes: ready-made rules, each of which can be added to a draft.

use maud::{Markup, html};
use tiergate_admin_api::ApiError;
use tiergate_policies::{Action, Bundle, Recipe, Target};

use super::{
    outdated,
    review::{Files, files_of},
};
use crate::{layout, request::ConsoleRequest, response::Page};

pub async fn page(request: &ConsoleRequest) -> Page {
    let active = request.read("GET /policies/{version}", &["active"]).await?;
    let bundle = Bundle::from_stored(files_of(&active));
    let may_edit = request.may(Action::PolicyCreate, Target::System);
    layout::page(
        request,
        "Recipes",
        html! {
            h1 { "Recipes" }
            p { "A recipe is a short rule with its tests. Add one to a draft, adapt it, and save the draft as a version." }
            (outdated::notice(&active))
            @for recipe in Recipe::all() {
                @let is_active = recipe.is_in(&bundle);
                section.card.recipe aria-label=(recipe.name()) {
                    div.title {
                        h2 { code { (recipe.name()) } @if is_active { " " span.badge.allow { "in the active version" } } }
                        @if may_edit && !is_active { (add_button(request, &recipe)) }
                    }
                    p { (summary(&recipe)) }
                    details { summary { "Its text" } (text(&recipe)) }
                }
            }
        },
    )
}

fn add_button(request: &ConsoleRequest, recipe: &Recipe) -> Markup {
    html! {
        form method="post" action="/console/policies/edit" {
            input type="hidden" name="csrf" value=(request.csrf);
            input type="hidden" name="recipe" value=(recipe.name());
            button name="step" value="recipe" { "Add it to a draft" }
        }
    }
}

/// A summary has its code between backticks.
fn summary(recipe: &Recipe) -> Markup {
    html! { @for (index, part) in recipe.summary().split('`').enumerate() {
        @if index % 2 == 1 { code { (part) } } @else { (part) }
    } }
}

fn text(recipe: &Recipe) -> Markup {
    html! { @for (path, text) in recipe.files() { h3 { code { (path) } } pre data-code { (text) } } }
}

/// The editor's choice among the recipes that its draft lacks.
pub fn chooser(draft: &Files) -> Markup {
    let draft = Bundle::from_stored(draft.clone());
    let lacking: Vec<_> = Recipe::all().into_iter().filter(|recipe| !recipe.is_in(&draft)).collect();
    html! { @if !lacking.is_empty() {
        label {
            span { "Recipe" }
            select name="recipe" { @for recipe in &lacking { option title=(recipe.summary()) { (recipe.name()) } } }
        }
        button name="step" value="recipe" { "Add the recipe" }
    } }
}

/// Adds a recipe's files to a draft, and returns the path of its policies.
pub fn add(draft: &mut Files, name: &str) -> Result<String, ApiError> {
    let recipe = Recipe::named(name).ok_or_else(|| ApiError::missing("there is no such recipe"))?;
    let extended = recipe.add_to(&Bundle::from_stored(draft.clone()));
    draft.clone_from(extended.map_err(|taken| ApiError::conflict(taken.to_string()))?.files());
    Ok(recipe.policy_file())
}
