//! Text files as editors save them. Every file that a user writes is read through here.

/// The text of a file in UTF-8 or UTF-16, with `\n` for every line end. The error is the line of the
/// first byte that is neither: a legacy code page cannot be told from its bytes, so it is not guessed.
pub fn decode(bytes: &[u8]) -> Result<String, usize> {
    let text = match bytes {
        // Without a byte-order mark, UTF-16 still shows in the zero half of a first ASCII character.
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => str::from_utf8(bytes)
            .map_err(|error| 1 + bytes.iter().take(error.valid_up_to()).filter(|byte| **byte == b'\n').count())?
            .to_owned(),
    };
    Ok(normalize(&text))
}

/// The bytes of `text` with the encoding, the byte-order mark and the line ends of the file `original`.
pub fn encode_like(original: &[u8], text: &str) -> Vec<u8> {
    let marks: [&[u8]; 3] = [&[0xef, 0xbb, 0xbf], &[0xff, 0xfe], &[0xfe, 0xff]];
    let mark = if marks.iter().any(|mark| original.starts_with(mark)) { "\u{feff}" } else { "" };
    let has_crlf = original.windows(2).any(|pair| pair == b"\r\n") || original.windows(3).any(|run| run == b"\r\0\n");
    let text = format!("{mark}{}", text.replace('\n', if has_crlf { "\r\n" } else { "\n" }));
    match original {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        _ => text.into_bytes(),
    }
}

pub(crate) fn normalize(text: &str) -> String {
    text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n")
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, usize> {
    let (pairs, odd_byte) = bytes.as_chunks();
    let mut text = String::new();
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(character.map_err(|_| text.lines().count().max(1))?);
    }
    if odd_byte.is_empty() { Ok(text) } else { Err(text.lines().count().max(1)) }
}

/// What word processors and chat programs put in the place of `"` and `'`.
pub fn is_curly_quote(character: char) -> bool {
    matches!(character, '“' | '”' | '„' | '‘' | '’' | '‚')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_to_save_a_text_reads_the_same() {
        let clean = "// é 𝄞\nb\n";
        for saved in
            [clean.to_owned(), format!("\u{feff}{clean}"), clean.replace('\n', "\r\n"), clean.replace('\n', "\r")]
        {
            let wide = |unit: fn(u16) -> [u8; 2]| saved.encode_utf16().flat_map(unit).collect::<Vec<_>>();
            for bytes in [wide(u16::to_le_bytes), wide(u16::to_be_bytes), saved.clone().into_bytes()] {
                assert_eq!(decode(&bytes).as_deref(), Ok(clean));
            }
        }
        assert_eq!(decode(b"a\nb\n\xe9\n"), Err(3));
    }
}
