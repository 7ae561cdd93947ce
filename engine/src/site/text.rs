//! Reads the operator's text files, however an editor saved them.

use std::fs::File;
use std::io::Read;
use std::path::Path;

/// This leaves room for a list of several hundred thousand keys.
const MAX_FILE_BYTES: u64 = 64 << 20;

/// The file's text with plain line feeds. The error names the file and the cause.
pub(crate) fn read(path: &Path) -> Result<String, String> {
    of_file(path, &read_bytes(path)?)
}

/// The file's bytes, for a file that may not be text.
pub(crate) fn read_bytes(path: &Path) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(format!(
            "{} is larger than {} MiB",
            path.display(),
            MAX_FILE_BYTES >> 20
        ));
    }
    Ok(bytes)
}

/// The text in `bytes`, which were read from `path`.
pub(crate) fn of_file(path: &Path, bytes: &[u8]) -> Result<String, String> {
    of_bytes(bytes).map_err(|cause| format!("{}: {cause}; save the file as UTF-8", path.display()))
}

pub(crate) fn of_bytes(bytes: &[u8]) -> Result<String, String> {
    Ok(decode(bytes)?
        .trim_start_matches('\u{feff}')
        .replace("\r\n", "\n")
        .replace('\r', "\n"))
}

fn decode(bytes: &[u8]) -> Result<String, String> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (pairs, odd_byte) = bytes.as_chunks();
        let text =
            char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<String, _>>();
        text.ok()
            .filter(|_| odd_byte.is_empty())
            .ok_or_else(|| "it is broken UTF-16".to_owned())
    };
    match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => {
            Err("it is UTF-32 or not text".into())
        }
        // Without a byte-order mark, the zero byte of a first ASCII character gives the byte order.
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8(bytes.to_vec()).map_err(|error| {
            let line = 1 + bytes
                .iter()
                .take(error.utf8_error().valid_up_to())
                .filter(|&&byte| byte == b'\n')
                .count();
            format!("line {line} is not UTF-8")
        }),
    }
}
