//! Characters that a browser draws as nothing. An edit could carry a whole text in them, past the person who reviews it.

use maud::{Markup, PreEscaped};

/// `markup` with each of them written out, as in `[U+200B]`.
pub(super) fn spelled_out(markup: &Markup) -> Markup {
    let mut spelled = String::new();
    let mut may_join = false;
    for letter in markup.0.chars() {
        // Emoji and several scripts need one of these after a letter.
        let is_joiner = matches!(letter, '\u{200c}' | '\u{200d}' | '\u{fe0e}' | '\u{fe0f}');
        if is_invisible(letter) && !(is_joiner && may_join) {
            spelled.push_str(&format!("[U+{:04X}]", u32::from(letter)));
        } else {
            spelled.push(letter);
        }
        may_join = !letter.is_ascii() && !is_invisible(letter);
    }
    PreEscaped(spelled)
}

/// Controls other than white space, and what Unicode calls default ignorable.
fn is_invisible(letter: char) -> bool {
    (letter.is_control() && !letter.is_ascii_whitespace())
        || matches!(
            u32::from(letter),
            0xad | 0x34f
                | 0x61c
                | 0x115f..=0x1160
                | 0x17b4..=0x17b5
                | 0x180b..=0x180f
                | 0x200b..=0x200f
                | 0x202a..=0x202e
                | 0x2060..=0x206f
                | 0x3164
                | 0xfe00..=0xfe0f
                | 0xfeff
                | 0xffa0
                | 0xfff0..=0xfff8
                | 0x1bca0..=0x1bca3
                | 0x1d173..=0x1d17a
                | 0xe0000..=0xe0fff
        )
}
