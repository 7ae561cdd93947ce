//! Reads certificates and keys from PEM (RFC 7468), however it was pasted together, or from DER.

use std::path::Path;

use crate::error::{Error, Result};
use crate::input;
use crate::limits::MAX_SETTINGS_FILE_BYTES;

const BEGIN: &str = "-----BEGIN ";

pub(crate) struct Block {
    /// The line on which the block starts.
    pub(crate) line: usize,
    /// The label, such as `CERTIFICATE`. It is empty for DER, which has none.
    pub(crate) label: String,
    pub(crate) is_encrypted: bool,
    /// This is `None` if the block is cut short, or is not base64.
    pub(crate) der: Option<Vec<u8>>,
}

pub(crate) fn read(path: &Path) -> Result<Vec<Block>> {
    let bytes = input::read_bytes(path, MAX_SETTINGS_FILE_BYTES)?;
    let blocks = blocks(&bytes);
    if blocks.iter().any(|block| block.label == "PKCS7") && blocks.len() == 1 {
        return Err(Error::Settings(format!(
            "{} is a PKCS #7 bundle; convert it with openssl pkcs7 -print_certs",
            path.display()
        )));
    }
    Ok(blocks)
}

fn blocks(bytes: &[u8]) -> Vec<Block> {
    // The text around the blocks may be in any encoding.
    let text = input::decode(bytes).unwrap_or_else(|_| String::from_utf8_lossy(bytes).into());
    let text = input::with_line_feeds(&text);
    let mut parts = text.split(BEGIN);
    let mut before = parts.next().unwrap_or_default();
    if before.len() == text.len() {
        return vec![Block {
            line: 1,
            label: String::new(),
            is_encrypted: false,
            der: Some(base64(&text).unwrap_or_else(|| bytes.to_vec())),
        }];
    }
    let mut blocks = Vec::new();
    let mut line = 1;
    for part in parts {
        line += before.matches('\n').count();
        let indent = before.rsplit('\n').next().unwrap_or_default();
        before = part;
        if indent.trim_start().starts_with('#') {
            continue;
        }
        let (label, rest) = part.split_once("-----").unwrap_or_default();
        let body = rest.split_once(&format!("-----END {label}-----"));
        let body = body.map(|(body, _)| body);
        blocks.push(Block {
            line,
            label: label.to_owned(),
            // OpenSSL's traditional key format marks encryption in a header, and not in the label.
            is_encrypted: label.starts_with("ENCRYPTED")
                || body.is_some_and(|body| body.contains(",ENCRYPTED")),
            der: body.and_then(base64),
        });
    }
    blocks
}

/// Text that was copied out of JSON has `\n` for each line break.
fn base64(text: &str) -> Option<Vec<u8>> {
    let text = text.replace("\\n", "").replace("\\r", "");
    let text = text.replace(char::is_whitespace, "");
    data_encoding::BASE64.decode(text.as_bytes()).ok()
}
