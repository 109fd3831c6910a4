//! Which addresses may be the target of a link or the source of an image.

/// The schemes that Tiptap's link extension allows.
const SCHEMES: [&str; 10] = ["http", "https", "ftp", "ftps", "mailto", "tel", "callto", "sms", "cid", "xmpp"];

/// Whether `address` is relative, or has a scheme that is known to run no script.
pub fn is_safe_address(address: &str) -> bool {
    // Browsers skip some of these characters, so `java\tscript:` runs.
    let visible = address.chars().filter(|c| !is_invisible(*c));
    let start: String = visible.take_while(|c| !matches!(c, '/' | '?' | '#')).collect();
    match start.split_once(':') {
        Some((scheme, _)) => SCHEMES.iter().any(|safe| safe.eq_ignore_ascii_case(scheme)),
        // A page that does not escape the address would read `javascript&#58;` or `javascript&colon;` as a scheme.
        None => !start.ends_with('&') && !start.split_once('&').is_some_and(|(_, rest)| rest.contains(';')),
    }
}

fn is_invisible(c: char) -> bool {
    c.is_control() || c.is_whitespace() || matches!(c, '\u{180E}' | '\u{200B}'..='\u{200F}' | '\u{FEFF}')
}
