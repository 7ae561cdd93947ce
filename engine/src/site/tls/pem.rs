//! Splits a PEM file (RFC 7468) into blocks, however it was pasted together. A DER file is one
//! block.
//!
//! rustls's own reader skips a block that is indented or has an unusual label, so it would drop a
//! certificate silently. No error here quotes the file, which may hold a key.

use domain::utils::base64;

use crate::site::text;

const BEGIN: &str = "-----BEGIN ";
const END: &str = "-----END ";
const DASHES: &str = "-----";
/// This is enough for a bundle of every public CA.
const MAX_FILE_BYTES: usize = 1 << 20;

pub(super) struct Block {
    /// The line on which the block starts.
    pub line: usize,
    /// The label is empty for a DER file.
    pub label: String,
    /// Whether a header marks the block as encrypted, as in OpenSSL's traditional key format.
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
        return pem_blocks(&text);
    }
    let der = decode_base64(&text).unwrap_or_else(|| bytes.to_vec());
    // DER starts with the SEQUENCE tag 0x30, but so does text that starts with the digit 0.
    let is_der = der.starts_with(&[0x30]) && !der.is_ascii();
    Ok(Vec::from_iter(is_der.then_some(Block {
        line: 1,
        label: String::new(),
        is_encrypted: false,
        der,
    })))
}

fn pem_blocks(text: &str) -> Result<Vec<Block>, String> {
    let mut blocks = Vec::new();
    let mut parts = text.split(BEGIN);
    let mut before = parts.next().unwrap_or_default();
    let mut line = 1;
    check_no_stray_end(before, line)?;
    for part in parts {
        line += before.matches('\n').count();
        let line_prefix = before.rsplit('\n').next().unwrap_or_default().trim();
        before = part;
        if line_prefix.starts_with('#') {
            continue;
        }
        match parse_block(part, line) {
            Ok((block, outside)) => {
                let inside = &part[..part.len() - outside.len()];
                check_no_stray_end(outside, line + inside.matches('\n').count())?;
                blocks.push(block);
            }
            // Prose around the blocks may mention a BEGIN line, and that is no error.
            Err(_) if !line_prefix.is_empty() && !has_base64_line(part) => {}
            Err(cause) => return Err(format!("the PEM block on line {line} {cause}")),
        }
    }
    Ok(blocks)
}

/// Parses the block whose `BEGIN` comes just before `text`. Also returns the text after the block.
fn parse_block(text: &str, line: usize) -> Result<(Block, &str), &'static str> {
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
        der: decode_base64(&lines.concat()).ok_or("is not base64; copy it again")?,
    };
    Ok((block, outside))
}

/// Refuses an END line outside a block, because it means that a BEGIN line is damaged.
fn check_no_stray_end(text: &str, first_line: usize) -> Result<(), String> {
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
    words.any(|word| word.len() >= 64 && decode_base64(word).is_some())
}

/// Decodes base64. It ignores white space, and the `\n` and `\r` escapes of text that was copied
/// out of JSON.
fn decode_base64(text: &str) -> Option<Vec<u8>> {
    let text = text.replace("\\n", "").replace("\\r", "");
    base64::decode(&text.replace(char::is_whitespace, "")).ok()
}
