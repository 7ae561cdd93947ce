//! Reads the text files that users bring.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::error::{Error, Result};

/// Reads UTF-8, or UTF-16 with a byte-order mark (as PowerShell's `>` writes). Lines end in `\n`.
pub(crate) fn read_text(path: &Path, max_bytes: u64) -> Result<String> {
    let text = decode(&read_bytes(path, max_bytes)?).map_err(|cause| fault(path, &cause))?;
    Ok(with_line_feeds(&text))
}

pub(crate) fn read_bytes(path: &Path, max_bytes: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(max_bytes + 1).read_to_end(&mut bytes))
        .map_err(|error| fault(path, &error.to_string()))?;
    if bytes.len() as u64 > max_bytes {
        return Err(fault(
            path,
            &format!("it is larger than {} MiB", max_bytes >> 20),
        ));
    }
    Ok(bytes)
}

pub(crate) fn with_line_feeds(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n")
}

fn fault(path: &Path, cause: &str) -> Error {
    Error::Settings(format!("cannot read {}: {cause}", path.display()))
}

pub(crate) fn decode(bytes: &[u8]) -> std::result::Result<String, String> {
    let utf16 = |body: &[u8], unit: fn([u8; 2]) -> u16| {
        let (pairs, odd) = body.as_chunks::<2>();
        let units: Vec<u16> = pairs.iter().copied().map(unit).collect();
        let text = String::from_utf16(&units).ok().filter(|_| odd.is_empty());
        text.ok_or_else(|| "it is not valid UTF-16; save it as UTF-8".to_owned())
    };
    let text = match bytes {
        [0xff, 0xfe, body @ ..] => utf16(body, u16::from_le_bytes)?,
        [0xfe, 0xff, body @ ..] => utf16(body, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes.to_vec()).map_err(|error| {
            let valid = &bytes[..error.utf8_error().valid_up_to()];
            let line = 1 + valid.iter().filter(|&&byte| byte == b'\n').count();
            format!("line {line} is not valid UTF-8; save the file as UTF-8")
        })?,
    };
    if text.contains('\0') {
        return Err("it holds NUL characters; save it as UTF-8 text".to_owned());
    }
    Ok(text.trim_start_matches('\u{feff}').to_owned())
}

#[cfg(test)]
mod tests {
    use super::decode;

    #[test]
    fn byte_order_marks_select_the_encoding() {
        for bytes in [
            &b"\xef\xbb\xbfa\xc3\xa9"[..],
            b"\xff\xfea\0\xe9\0",
            b"\xfe\xff\0a\0\xe9",
        ] {
            assert_eq!(decode(bytes).unwrap(), "aé");
        }
    }

    #[test]
    fn an_unmarked_encoding_is_not_guessed() {
        assert!(decode(b"a\nK\xfcche").unwrap_err().contains("line 2"));
        assert!(decode(b"a\0b\0").unwrap_err().contains("UTF-8"));
    }
}
