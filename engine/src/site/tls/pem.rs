//! The blocks of a PEM file (RFC 7468), however it was pasted together, or the one of a DER file.
//!
//! The reader of rustls passes over a block that is indented or has another label, and so would
//! drop a certificate with no word. No error here repeats the file, which may hold a key.

use domain::utils::base64;

use crate::site::text;

const BEGIN: &str = "-----BEGIN ";
const END: &str = "-----END ";
const DASHES: &str = "-----";
/// Room for a bundle of every public authority.
const MAX_FILE_BYTES: usize = 1 << 20;

pub(super) struct Block {
    /// Where it starts.
    pub line: usize,
    /// Empty for DER, which has none.
    pub label: String,
    /// Whether its headers say so, as those of an old OpenSSL key do.
    pub is_encrypted: bool,
    pub der: Vec<u8>,
}

pub(super) fn blocks(bytes: &[u8]) -> Result<Vec<Block>, String> {
    if bytes.len() > MAX_FILE_BYTES {
        return Err(format!("it is larger than {} MiB", MAX_FILE_BYTES >> 20));
    }
    // The text around the blocks may be in any encoding.
    let text = text::of_bytes(bytes)
        .unwrap_or_else(|_| String::from_utf8_lossy(bytes).replace("\r\n", "\n"));
    if text.contains(BEGIN) || text.contains(END) {
        return armored(&text);
    }
    let der = decode(&text).unwrap_or_else(|| bytes.to_vec());
    // A SEQUENCE, which is not a line of text that starts with a 0.
    let is_der = der.starts_with(&[0x30]) && !der.is_ascii();
    Ok(Vec::from_iter(is_der.then_some(Block {
        line: 1,
        label: String::new(),
        is_encrypted: false,
        der,
    })))
}

fn armored(text: &str) -> Result<Vec<Block>, String> {
    let mut blocks = Vec::new();
    let mut parts = text.split(BEGIN);
    let mut before = parts.next().unwrap_or_default();
    let mut line = 1;
    check_outside(before, line)?;
    for part in parts {
        line += before.matches('\n').count();
        let indent = before.rsplit('\n').next().unwrap_or_default().trim();
        before = part;
        if indent.starts_with('#') {
            continue;
        }
        match block(part, line) {
            Ok((block, outside)) => {
                let inside = &part[..part.len() - outside.len()];
                check_outside(outside, line + inside.matches('\n').count())?;
                blocks.push(block);
            }
            // A sentence may speak of a BEGIN line.
            Err(_) if !indent.is_empty() && !has_base64_line(part) => {}
            Err(cause) => return Err(format!("the PEM block on line {line} {cause}")),
        }
    }
    Ok(blocks)
}

/// Reads what follows `BEGIN`, and also returns the text after the block.
fn block(text: &str, line: usize) -> Result<(Block, &str), &'static str> {
    let (label, rest) = text
        .split_once(DASHES)
        .filter(|(label, _)| !label.contains('\n'))
        .ok_or("needs five dashes at the end of that line")?;
    let (body, outside) = rest
        .split_once(&format!("{END}{label}{DASHES}"))
        .ok_or("has no END line to match; the file may be cut short")?;
    let (headers, lines): (Vec<_>, Vec<_>) = body.lines().partition(|line| line.contains(':'));
    let block = Block {
        line,
        label: label.trim().to_owned(),
        is_encrypted: headers.iter().any(|header| header.contains("ENCRYPTED")),
        der: decode(&lines.concat()).ok_or("is not base64; copy it again")?,
    };
    Ok((block, outside))
}

/// An END line outside a block is what remains of one whose BEGIN line is damaged.
fn check_outside(text: &str, first_line: usize) -> Result<(), String> {
    match text
        .lines()
        .position(|line| line.trim_start().starts_with(END))
    {
        Some(at) => Err(format!(
            "the PEM block that ends on line {} has no BEGIN line with five dashes on each side",
            first_line + at
        )),
        None => Ok(()),
    }
}

fn has_base64_line(text: &str) -> bool {
    let mut words = text.split_whitespace();
    words.any(|word| word.len() >= 64 && decode(word).is_some())
}

/// Text that was copied out of JSON has `\n` for each line break.
fn decode(text: &str) -> Option<Vec<u8>> {
    let text = text.replace("\\n", "").replace("\\r", "");
    base64::decode(&text.replace(char::is_whitespace, "")).ok()
}
