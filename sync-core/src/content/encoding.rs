//! Turns the bytes of an uploaded file into text, so that a file gives the same document however it was saved.

use std::borrow::Cow;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::error::RoomError;

/// Decodes `bytes`, and ends every line with LF. A byte order mark counts for more than `charset` does.
pub fn decode(bytes: &[u8], charset: Option<&str>) -> Result<String, RoomError> {
    if bytes.starts_with(b"\xFF\xFE\0\0") || bytes.starts_with(b"\0\0\xFE\xFF") {
        return Err(RoomError::InvalidContent(
            "the content is UTF-32, which is not supported; send it as UTF-8".into(),
        ));
    }
    let (encoding, start) = match Encoding::for_bom(bytes) {
        Some(marked) => marked,
        None => (unmarked_encoding(bytes, charset)?, 0),
    };
    let body = bytes.get(start..).unwrap_or_default();
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let mut text = String::with_capacity(decoder.max_utf8_buffer_length_without_replacement(body.len()).unwrap_or(0));
    let (result, read) = decoder.decode_to_string_without_replacement(body, &mut text, true);
    let offset = match result {
        DecoderResult::InputEmpty => return checked_for_nul(&text, bytes, encoding),
        DecoderResult::Malformed(length, after) => start + read.saturating_sub(usize::from(length + after)),
        DecoderResult::OutputFull => start + read,
    };
    Err(RoomError::InvalidContent(format!(
        "the content is not valid {} at byte {offset}; send it as UTF-8, or name its charset in Content-Type",
        encoding.name()
    )))
}

/// Replaces each CRLF, and each CR that stands alone, with LF.
pub(crate) fn with_line_feeds(text: &str) -> Cow<'_, str> {
    if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n").into() } else { text.into() }
}

fn unmarked_encoding(bytes: &[u8], charset: Option<&str>) -> Result<&'static Encoding, RoomError> {
    let label = charset.unwrap_or_default().trim().trim_matches('"').to_ascii_lowercase();
    match label.as_str() {
        // HTTP clients say `utf-8` of any file. The web reads `ascii` as Windows-1252, which would garble UTF-8.
        "" | "utf-8" | "utf8" | "ascii" | "us-ascii" => Ok(recognised_utf16(bytes).unwrap_or(UTF_8)),
        "utf-16" => Ok(recognised_utf16(bytes).unwrap_or(UTF_16LE)),
        _ => Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
            RoomError::InvalidContent(format!("the charset `{label:.40}` is not supported; send the content as UTF-8"))
        }),
    }
}

/// Text in any other encoding has no zero bytes. A stray one in UTF-8 must not make it pass for UTF-16.
fn recognised_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let (pairs, odd_byte) = bytes.as_chunks::<2>();
    if !odd_byte.is_empty() || !bytes.contains(&0) {
        return None;
    }
    let is_utf8 = str::from_utf8(bytes).is_ok();
    let fits = |unit: fn([u8; 2]) -> u16| {
        let units = || pairs.iter().copied().map(unit);
        // Latin, Greek, Cyrillic, Hebrew and Arabic letters come before U+0900.
        let is_alphabetic = units().filter(|unit| *unit < 0x900).count() * 2 > pairs.len();
        let has_lines = !is_utf8 && units().any(|unit| matches!(unit, 0x0A | 0x0D));
        let has_controls = units().any(|unit| matches!(unit, 0..=8 | 0x0E..=0x1A));
        (is_alphabetic || has_lines) && !has_controls
    };
    match (fits(u16::from_le_bytes), fits(u16::from_be_bytes)) {
        (true, false) => Some(UTF_16LE),
        (false, true) => Some(UTF_16BE),
        _ => None,
    }
}

fn checked_for_nul(text: &str, bytes: &[u8], encoding: &'static Encoding) -> Result<String, RoomError> {
    if !text.contains('\0') {
        return Ok(with_line_feeds(text).into_owned());
    }
    let width = if encoding == UTF_16LE || encoding == UTF_16BE { 2 } else { 1 };
    let offset = bytes.chunks(width).take_while(|unit| unit.iter().any(|byte| *byte != 0)).count() * width;
    Err(RoomError::InvalidContent(format!(
        "the content has a NUL character at byte {offset}, so it is not text in {}; send it as UTF-8",
        encoding.name()
    )))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
        text.encode_utf16().flat_map(bytes).collect()
    }

    #[test]
    fn a_file_gives_the_same_text_however_it_was_saved() {
        for text in ["# Café 😀\n\nOne\ntwo\n", "Привет, мир\n", "# 一个标题\n\n这是一段很长很长的中文文字。\n"]
        {
            for saved in [text.to_owned(), text.replace('\n', "\r\n"), text.replace('\n', "\r")] {
                for saved in [format!("\u{FEFF}{saved}"), saved] {
                    let files = [
                        (saved.clone().into_bytes(), "UTF-8"),
                        (utf16(&saved, u16::to_le_bytes), "utf-16le"),
                        (utf16(&saved, u16::to_be_bytes), "\"UTF-16BE\""),
                        (utf16(&saved, u16::to_be_bytes), "utf-16"),
                    ];
                    for (bytes, label) in files {
                        for charset in [None, Some("utf-8"), Some(label)] {
                            assert_eq!(decode(&bytes, charset).as_deref(), Ok(text), "{charset:?} {bytes:?}");
                        }
                    }
                }
            }
        }
    }

    #[test]
    fn a_declared_charset_is_used() {
        assert_eq!(decode(b"caf\xE9 \x80", Some("windows-1252")).unwrap(), "café €");
        assert_eq!(decode(b"\x93\xFA\x96\x7B", Some("Shift_JIS")).unwrap(), "日本");
        assert_eq!(decode("café".as_bytes(), Some("us-ascii")).unwrap(), "café");
        assert_eq!(decode(b"", None).unwrap(), "");
    }

    #[test]
    fn an_error_names_the_cause_and_the_offset() {
        let cases: [(&[u8], _, _); 9] = [
            (b"caf\xE9 au lait", None, "not valid UTF-8 at byte 3"),
            (b"\xEF\xBB\xBFab\xE2\x82", None, "not valid UTF-8 at byte 5"),
            (b"\xFF\xFEa\0b", None, "not valid UTF-16LE at byte 4"),
            (b"\xFF\xFEa\0\0\xD8b\0", None, "not valid UTF-16LE at byte 4"),
            (b"\xFF\xFEa\0\0\0", None, "NUL character at byte 4"),
            (b"some\n\0 text.", None, "NUL character at byte 5"),
            (b"\x89PNG\r\n\x1A\n\0\0\0\rIHDR", None, "not valid UTF-8 at byte 0"),
            (b"\xFF\xFE\0\0a\0\0\0", None, "UTF-32"),
            (b"a", Some("klingon"), "charset `klingon`"),
        ];
        for (bytes, charset, expected) in cases {
            let message = decode(bytes, charset).unwrap_err().to_string();
            assert!(message.contains(expected), "{message}");
        }
    }
}
