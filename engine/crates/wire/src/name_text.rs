//! Names in zone-file notation (RFC 1035 §5.1).

use std::fmt::{self, Write};
use std::str::FromStr;

use crate::name::{MAX_LABEL_BYTES, Name, NameBuf};

/// Why text is not a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "the messages describe each variant")]
pub enum NameTextError {
    #[error("a label is empty; write a dot inside a label as \\.")]
    EmptyLabel,
    #[error("a label is longer than 63 bytes")]
    LongLabel,
    #[error("the name is longer than 255 bytes")]
    LongName,
    #[error("a backslash must be followed by a character or by three digits up to 255")]
    Escape,
}

/// Prints the name without a final dot. Bytes other than printable ASCII are escaped, so a device
/// cannot inject control characters into a terminal or a log.
impl fmt::Display for Name<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, label) in self.labels().enumerate() {
            if index > 0 {
                f.write_char('.')?;
            }
            for &byte in label {
                match byte {
                    b'.' | b'\\' | b'"' | b'(' | b')' | b';' | b'@' | b'$' => {
                        write!(f, "\\{}", char::from(byte))?
                    }
                    b'!'..=b'~' => f.write_char(byte.into())?,
                    _ => write!(f, "\\{byte:03}")?,
                }
            }
        }
        Ok(())
    }
}

impl fmt::Debug for Name<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{self}`")
    }
}

/// The final dot is optional. Spaces and UTF-8 need no escapes.
impl FromStr for NameBuf {
    type Err = NameTextError;

    fn from_str(text: &str) -> Result<Self, NameTextError> {
        let mut name = Self::default();
        let mut rest = if text == "." { &[] } else { text.as_bytes() };
        while !rest.is_empty() {
            let label = take_label(&mut rest)?;
            name.append(&[label.len() as u8])
                .and_then(|()| name.append(&label))
                .ok_or(NameTextError::LongName)?;
        }
        Ok(name)
    }
}

/// Takes one label and its dot from the front of `text`, and resolves its escapes.
fn take_label(text: &mut &[u8]) -> Result<Vec<u8>, NameTextError> {
    let mut label = Vec::new();
    loop {
        let (byte, rest) = match *text {
            [] => break,
            [b'.', rest @ ..] => {
                *text = rest;
                break;
            }
            [
                b'\\',
                a @ b'0'..=b'9',
                b @ b'0'..=b'9',
                c @ b'0'..=b'9',
                rest @ ..,
            ] => {
                let value = [a, b, c]
                    .iter()
                    .fold(0, |sum, &&digit| sum * 10 + u16::from(digit - b'0'));
                (
                    u8::try_from(value).map_err(|_| NameTextError::Escape)?,
                    rest,
                )
            }
            [b'\\'] | [b'\\', b'0'..=b'9', ..] => return Err(NameTextError::Escape),
            [b'\\', byte, rest @ ..] | [byte, rest @ ..] => (*byte, rest),
        };
        label.push(byte);
        *text = rest;
    }
    match label.len() {
        0 => Err(NameTextError::EmptyLabel),
        1..=MAX_LABEL_BYTES => Ok(label),
        _ => Err(NameTextError::LongLabel),
    }
}
