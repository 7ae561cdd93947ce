//! Domain names, as people type and paste them.

use std::str::FromStr;

use srp_wire::NameBuf;

/// A name in zone-file notation. A character that looks like a typing error must be escaped.
#[derive(Clone, Debug)]
pub(crate) struct DomainName(pub Box<NameBuf>);

impl DomainName {
    /// Takes every character as it is, for a name that is only looked up.
    pub(crate) fn literal(text: &str) -> Result<Self, String> {
        match text.parse::<NameBuf>() {
            Ok(name) if name.as_name().is_empty() => Err(format!(
                "{text:?} has no label; write a name such as srp.example.com"
            )),
            Ok(name) => Ok(Self(Box::new(name))),
            Err(error) => Err(format!("{text:?} is not a name: {error}")),
        }
    }

    /// Parses the name of a device or an instance, whose labels may hold blanks and punctuation.
    fn of_device(text: &str) -> Result<Self, String> {
        let is_typo =
            |char: char| ",;\"\u{201c}\u{201d}".contains(char) || char != ' ' && is_invisible(char);
        Self::without_typos(text, is_typo)
    }

    fn without_typos(text: &str, is_typo: impl Fn(char) -> bool) -> Result<Self, String> {
        let mut is_escaped = false;
        let mut chars: Vec<(char, bool)> = Vec::new();
        for char in text.trim_start_matches(is_invisible).chars() {
            let escapes = char == '\\' && !is_escaped;
            chars.push((char, is_escaped || escapes));
            is_escaped = escapes;
        }
        while chars
            .pop_if(|&mut (char, is_escaped)| !is_escaped && is_invisible(char))
            .is_some()
        {}
        let blank_at_dot = chars.windows(2).find_map(|pair| {
            matches!(
                pair,
                [(' ', false), ('.', false)] | [('.', false), (' ', false)]
            )
            .then_some(' ')
        });
        let typo = chars
            .iter()
            .find(|&&(char, is_escaped)| !is_escaped && is_typo(char));
        match typo.map(|&(char, _)| char).or(blank_at_dot) {
            Some(char) => Err(format!(
                "{text:?} has {char:?} in a label; give one name alone, each of a list in quotes of its own, or write \\ before a character that is meant"
            )),
            None => Self::literal(&chars.iter().map(|&(char, _)| char).collect::<String>()),
        }
    }
}

/// Blanks, controls, and the characters without width that come along with pasted text.
fn is_invisible(char: char) -> bool {
    char.is_whitespace()
        || char.is_control()
        || matches!(char, '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}' | '\u{feff}')
}

/// Parses the name of a zone, a server or a key.
impl FromStr for DomainName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::without_typos(text, |char| {
            !char.is_alphanumeric() && !"-_.".contains(char)
        })
    }
}

/// Names that differ only in letter case are equal.
impl PartialEq for DomainName {
    fn eq(&self, other: &Self) -> bool {
        self.0.as_name().matches(other.0.as_name())
    }
}

/// The name of a device, an instance or a service type.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct DeviceName(pub DomainName);

impl FromStr for DeviceName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        DomainName::of_device(text).map(Self)
    }
}
