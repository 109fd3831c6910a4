//! The YAML or TOML at the top of a file. It is kept as a code block, since it would otherwise be read as a heading.

struct Format {
    /// The `language` of the code block.
    language: &'static str,
    fence: &'static str,
    /// What follows a key.
    separator: char,
}

const FORMATS: [Format; 2] = [
    Format { language: "yaml front-matter", fence: "---", separator: ':' },
    Format { language: "toml front-matter", fence: "+++", separator: '=' },
];

/// A file that begins with front matter.
pub(super) struct FrontMatter<'a> {
    pub language: &'static str,
    pub text: &'a str,
    /// The Markdown that follows.
    pub rest: &'a str,
}

pub(super) fn split(source: &str) -> Option<FrontMatter<'_>> {
    let (first_line, body) = source.split_once('\n')?;
    let format = FORMATS.iter().find(|format| format.fence == first_line.trim_end())?;
    let is_closing = |line: &str| line == format.fence || (line == "..." && format.fence == "---");
    let length = body.split_inclusive('\n').take_while(|line| !is_closing(line.trim_end())).map(str::len).sum();
    let (text, closing) = body.split_at(length);

    // Without a key, these lines are a rule and a heading, or two rules.
    let has_key = text.lines().any(|line| line.split_once(format.separator).is_some_and(|(key, _)| is_key(key)));
    if closing.is_empty() || !has_key || text.lines().next()?.trim().is_empty() {
        return None;
    }
    let rest = closing.split_once('\n').map_or("", |(_, rest)| rest);
    Some(FrontMatter { language: format.language, text: text.strip_suffix('\n')?, rest })
}

/// A code block as front matter, if it would be read back as the same block.
pub(super) fn write(language: &str, text: &str) -> Option<String> {
    let fence = FORMATS.iter().find(|format| format.language == language)?.fence;
    let written = format!("{fence}\n{text}\n{fence}");
    (split(&written)?.text == text).then_some(written)
}

fn is_key(key: &str) -> bool {
    let key = key.trim_end();
    !key.is_empty() && key.chars().all(|c| c.is_alphanumeric() || matches!(c, '_' | '-' | '.' | '"' | '\''))
}
