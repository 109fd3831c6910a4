//! Tabs in a YAML file's indentation. YAML forbids them, and a file does not say how wide its own are.

/// One way to read a file's tabs.
#[derive(Clone, Copy)]
pub struct TabStops {
    width: usize,
    /// Whether a tab after a list's dash moves to a stop too.
    after_dashes: bool,
}

impl TabStops {
    /// The likeliest first.
    pub fn all() -> impl Iterator<Item = Self> {
        [false, true].into_iter().flat_map(|after_dashes| [2, 4, 8].map(|width| Self { width, after_dashes }))
    }

    pub fn expand(self, text: &str) -> String {
        text.split_inclusive('\n').map(|line| self.expand_line(line)).collect()
    }

    /// How many characters longer `line` becomes.
    pub fn growth(self, line: &str) -> usize {
        self.expand_line(line).len() - line.len()
    }

    fn expand_line(self, line: &str) -> String {
        let rest = if self.after_dashes { content(line) } else { line.trim_start_matches([' ', '\t']) };
        let mut expanded = String::new();
        for character in line.chars().take(line.len() - rest.len()) {
            match character {
                '\t' => expanded += &" ".repeat(self.width - expanded.len() % self.width),
                other => expanded.push(other),
            }
        }
        expanded + rest
    }
}

/// The number of the first line that is indented with a tab.
pub fn first_tab(text: &str) -> Option<usize> {
    indentations(text).find(|(_, indentation)| indentation.contains('\t')).map(|(number, _)| number)
}

/// A line with a tab at or beside line `number`, which is deeper or not than its neighbour by the width of a tab.
pub fn ambiguous_tab_near(text: &str, number: usize) -> Option<usize> {
    let pairs = indentations(text).zip(indentations(text).skip(1));
    let mut near = pairs.filter(|((first, _), (second, _))| (*first..=*second).contains(&number));
    near.find_map(|((first, above), (second, below))| {
        let is_ambiguous = !above.starts_with(&below) && !below.starts_with(&above);
        is_ambiguous.then_some(if below.contains('\t') { second } else { first })
    })
}

/// For each line that has content: its number, and its indentation with spaces for dashes.
fn indentations(text: &str) -> impl Iterator<Item = (usize, String)> {
    text.lines().zip(1..).filter_map(|(line, number)| {
        let rest = content(line);
        let indentation = line.strip_suffix(rest).filter(|_| !rest.is_empty() && !rest.starts_with('#'))?;
        Some((number, indentation.replace('-', " ")))
    })
}

/// The line without its indentation and the dashes of lists.
fn content(line: &str) -> &str {
    let mut rest = line.trim_start_matches([' ', '\t']);
    while let Some(item) = rest.strip_prefix('-').filter(|item| item.starts_with([' ', '\t'])) {
        rest = item.trim_start_matches([' ', '\t']);
    }
    rest
}
