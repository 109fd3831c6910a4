//! The titles of documents, to show beside their IDs.

use std::collections::{BTreeSet, HashMap};

use maud::{Markup, html};

use crate::request::{ConsoleRequest, JsonFields};

/// Each title costs a call.
const MAX_TITLES: usize = 200;

/// By document ID. It has only those that the signed-in user may see.
pub(super) struct Titles(HashMap<String, String>);

impl Titles {
    pub async fn look_up(request: &ConsoleRequest, ids: BTreeSet<&str>) -> Self {
        let mut titles = HashMap::new();
        for id in ids.into_iter().filter(|id| !id.is_empty()).take(MAX_TITLES) {
            let document = request.read("GET /documents/{id}", &[id]).await.unwrap_or_default();
            if !document.text("title").is_empty() {
                titles.insert(id.to_owned(), document.text("title").to_owned());
            }
        }
        Self(titles)
    }

    /// The title with the ID beside it, or the ID alone.
    pub fn of(&self, id: &str) -> Markup {
        html! {
            @match self.0.get(id) {
                Some(title) => { bdi { (title) } " " code.id title=(id) { (id) } },
                None => code { (id) },
            }
        }
    }
}
