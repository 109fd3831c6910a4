//! Makes delimiters count. `**` is plain text in `a**(b)**` and in `** a**`, by CommonMark's rules on flanking.
//!
//! The cure is to write the character that is in the way as a reference, which is punctuation on both sides.

use pulldown_cmark::{Event, Parser, Tag};

use super::tokens::{Role, Token};

pub(super) fn make_flanking(tokens: &mut [Token]) {
    fix_runs(tokens, Role::Closing);
    // Read backwards, the rules for an opening delimiter are those for a closing one.
    tokens.reverse();
    fix_runs(tokens, Role::Opening);
    tokens.reverse();
}

/// Looks at each run of delimiters in `role`, which has the emphasised text before it.
fn fix_runs(tokens: &mut [Token], role: Role) {
    let mut start = 0;
    while let Some(&first) = tokens.get(start) {
        if first.role != role {
            start += 1;
            continue;
        }
        let end = start + tokens.iter().skip(start).take_while(|token| **token == first).count();
        let inner = start.checked_sub(1).and_then(|index| tokens.get_mut(index)).map_or(' ', |inner| {
            if inner.is_text() && inner.char.is_whitespace() {
                inner.role = Role::Reference;
            }
            inner.seen_as()
        });
        if let Some(outer) = tokens.get_mut(end)
            && outer.is_text()
            && !outer.char.is_whitespace()
            && !is_punctuation(outer.char)
            && (first.char == '_' || is_punctuation(inner))
        {
            outer.role = Role::Reference;
        }
        start = end;
    }
}

/// The parser does not export its table of Unicode punctuation, so it is asked.
pub(super) fn is_punctuation(c: char) -> bool {
    if c.is_ascii() {
        return c.is_ascii_punctuation();
    }
    !Parser::new(&format!("a*{c}a*")).any(|event| event == Event::Start(Tag::Emphasis))
}
