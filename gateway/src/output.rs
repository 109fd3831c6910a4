//! Standard output.

use std::{fmt::Display, io::Write};

/// Unlike `print!`, does not panic when the reader has gone, as `head` does.
pub fn print(text: impl Display) {
    std::io::stdout().write_all(text.to_string().as_bytes()).ok();
}
