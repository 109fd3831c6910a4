//! Names without dots, for the clients that refuse any others.

use std::collections::BTreeMap;

use sha2::{Digest, Sha256};
use tiergate_policies::{ToolName, Tools};

/// A second name for each tool, which matches `^[a-zA-Z0-9_-]{1,64}$` and is no name of any other tool.
pub struct UnderscoreNames(BTreeMap<ToolName, String>);

fn undotted(name: ToolName) -> String {
    name.as_str().replace('.', "_")
}

impl UnderscoreNames {
    /// Where tools would share a name, it goes to the one that has it already, or else to the built-in one. The others
    /// get a hash of their own name added, so that no tool's second name depends on the order of the settings.
    pub(super) fn of(tools: &Tools) -> Self {
        let mut names = BTreeMap::new();
        for (name, tool) in &tools.0 {
            let plain = undotted(*name);
            let mut rivals = tools.0.keys().filter(|other| *other != name && undotted(**other) == plain);
            let keeps_it = name.as_str() == plain || rivals.all(|rival| !tool.is_custom && rival.as_str() != plain);
            let mut second = plain.clone();
            if !keeps_it {
                second.push('_');
                second.extend(Sha256::digest(name.as_str()).iter().take(4).map(|byte| format!("{byte:02x}")));
                while tools.0.keys().any(|other| undotted(*other) == second) {
                    second.push('_');
                }
            }
            names.insert(*name, second);
        }
        Self(names)
    }

    pub fn of_tool(&self, name: ToolName) -> Option<&str> {
        self.0.get(&name).map(String::as_str)
    }

    /// The tool that has `name` as either of its names.
    pub fn tool(&self, name: &str) -> Option<ToolName> {
        self.0.iter().find(|(own, second)| own.as_str() == name || *second == name).map(|(own, _)| *own)
    }

    /// `text`, with the second name wherever it has a tool's own name or its action.
    pub fn put_into(&self, text: &str) -> String {
        let is_separator = |letter: char| !letter.is_ascii_alphanumeric() && !"._-:".contains(letter);
        let rename = |piece: &str| {
            let word = piece.trim_end_matches(|letter: char| is_separator(letter) || ".:".contains(letter));
            let tool = word.strip_prefix("tool:").unwrap_or(word).parse().ok();
            match tool.and_then(|tool| self.of_tool(tool)) {
                Some(second) => piece.replacen(word, second, 1),
                None => piece.to_owned(),
            }
        };
        text.split_inclusive(is_separator).map(rename).collect()
    }
}
