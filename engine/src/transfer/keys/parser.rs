//! Finds the keys among a file's words. One file may mix the forms of several tools.

use super::words::Word;
use super::{FORMS, Fault};

/// What stands beside the keys in the files of BIND.
const OTHER_STATEMENTS: [&str; 9] = [
    "acl",
    "controls",
    "logging",
    "masters",
    "options",
    "primaries",
    "remote-servers",
    "server",
    "zone",
];

/// The parts of a key as they are written.
#[derive(Default)]
pub(super) struct Draft {
    pub line: usize,
    pub name: Option<String>,
    pub algorithm: Option<String>,
    pub secret: Option<String>,
    /// Whether it stands in a `key:` section, where the algorithm may be left out.
    pub is_in_section: bool,
}

struct Reader<'a> {
    rest: &'a [Word<'a>],
    drafts: Vec<Draft>,
    /// Whether the last draft takes more parts.
    is_open: bool,
    is_in_section: bool,
}

pub(super) fn read(words: &[Word<'_>]) -> Result<Vec<Draft>, Fault> {
    let mut reader = Reader {
        rest: words,
        drafts: Vec::new(),
        is_open: false,
        is_in_section: false,
    };
    while let Some(&word) = reader.rest.split_off_first() {
        reader.item(word).map_err(|cause| (word.line, cause))?;
    }
    Ok(reader.drafts)
}

impl<'a> Reader<'a> {
    fn item(&mut self, word: Word<'a>) -> Result<(), String> {
        let line = word.line;
        match word.text.to_ascii_lowercase().as_str() {
            "{" | ";" | "---" | "..." => {}
            "}" | "-" => self.is_open = false,
            "key:" => (self.is_open, self.is_in_section) = (false, true),
            "key" if !self.is_key_record(word) => {
                (self.is_open, self.is_in_section) = (false, false);
                self.part(line, |draft| &mut draft.name)?;
            }
            "id:" | "name:" => {
                self.is_open &= self.drafts.last().is_some_and(|draft| draft.name.is_none());
                self.part(line, |draft| &mut draft.name)?;
            }
            "algorithm" | "algorithm:" if self.is_open || self.is_in_section => {
                self.part(line, |draft| &mut draft.algorithm)?;
            }
            "secret" | "secret:" if self.is_open || self.is_in_section => {
                self.part(line, |draft| &mut draft.secret)?;
            }
            "include" | "include:" | "view" => {
                return Err(
                    "includes and views are not read; put the keys themselves into the file".into(),
                );
            }
            "private-key-format:" => {
                return Err(
                    "this is the .private file of dnssec-keygen, which lacks the key's name; use the .key file beside it".into(),
                );
            }
            _ if self.is_key_record(word) => self.key_record(word)?,
            text if OTHER_STATEMENTS.contains(&text) => self.skip_statement()?,
            text if word.starts_line && text.ends_with(':') && self.line(line).is_empty() => {
                self.skip_section();
            }
            _ => match word.text.split(':').collect::<Vec<_>>()[..] {
                [algorithm, name, secret] => self.whole(line, name, algorithm, secret.into()),
                _ => return Err(format!("this is not a TSIG key; {FORMS}")),
            },
        }
        Ok(())
    }

    /// Takes the value that follows a keyword.
    fn part(
        &mut self,
        line: usize,
        part: fn(&mut Draft) -> &mut Option<String>,
    ) -> Result<(), String> {
        if !std::mem::replace(&mut self.is_open, true) {
            self.drafts.push(Draft {
                line,
                is_in_section: self.is_in_section,
                ..Draft::default()
            });
        }
        let is_value =
            |word: &&Word<'_>| !matches!(word.text, "{" | "}" | ";") && !word.text.ends_with(':');
        let value = self.rest.split_off_first().filter(is_value);
        let value = value.ok_or("the key's name, algorithm or secret has no value")?;
        let earlier = self
            .drafts
            .last_mut()
            .and_then(|draft| part(draft).replace(value.text.into()));
        match earlier {
            Some(_) => Err("the key has a second algorithm or secret".into()),
            None => Ok(()),
        }
    }

    fn whole(&mut self, line: usize, name: &str, algorithm: &str, secret: String) {
        (self.is_open, self.is_in_section) = (false, false);
        self.drafts.push(Draft {
            line,
            name: Some(name.into()),
            algorithm: Some(algorithm.into()),
            secret: Some(secret),
            is_in_section: false,
        });
    }

    /// The words that are left on a line.
    fn line(&self, line: usize) -> &'a [Word<'a>] {
        let len = self
            .rest
            .iter()
            .take_while(|word| word.line == line)
            .count();
        &self.rest[..len]
    }

    /// Whether `NAME [TTL] IN KEY` starts here.
    fn is_key_record(&self, word: Word<'_>) -> bool {
        let is_type = |pair: &[Word<'_>]| pair[0].text == "IN" && pair[1].text.ends_with("KEY");
        word.starts_line && self.line(word.line).windows(2).take(2).any(is_type)
    }

    /// The `.key` file of dnssec-keygen, which made HMAC keys until BIND 9.13.
    fn key_record(&mut self, owner: Word<'_>) -> Result<(), String> {
        let words = self.line(owner.line);
        self.rest = &self.rest[words.len()..];
        let texts = words
            .iter()
            .map(|word| word.text)
            .take_while(|&text| text != ";");
        // After the class come the type, the flags and the protocol.
        let mut fields = texts.skip_while(|&text| text != "IN").skip(4);
        let algorithm = match fields.next() {
            Some("157") => "hmac-md5",
            Some("161") => "hmac-sha1",
            Some("162") => "hmac-sha224",
            Some("163") => "hmac-sha256",
            Some("164") => "hmac-sha384",
            Some("165") => "hmac-sha512",
            _ => {
                return Err(format!(
                    "this is a public key, for DNSSEC or SIG(0), and not a TSIG key; {FORMS}"
                ));
            }
        };
        self.whole(owner.line, owner.text, algorithm, fields.collect());
        Ok(())
    }

    /// Skips one of BIND's other statements.
    fn skip_statement(&mut self) -> Result<(), String> {
        let mut depth = 0usize;
        while let Some(word) = self.rest.split_off_first() {
            match word.text {
                "{" => depth += 1,
                "}" if depth == 1 => return Ok(()),
                "}" if depth > 1 => depth -= 1,
                ";" | "}" | "key" if depth == 0 => break,
                "secret" => break,
                _ => {}
            }
        }
        Err("this statement is not a key, and lacks a { or a }".into())
    }

    /// Skips the `name: value` lines of another section of Knot or NSD.
    fn skip_section(&mut self) {
        (self.is_open, self.is_in_section) = (false, false);
        while let Some(first) = self.rest.first() {
            let line = self.line(first.line);
            let is_setting = line.len() > 1 && (first.text == "-" || first.text.ends_with(':'));
            let is_about_keys = |word: &Word<'_>| matches!(word.text, "include:" | "secret:");
            if !is_setting || line.iter().any(is_about_keys) {
                break;
            }
            self.rest = &self.rest[line.len()..];
        }
    }
}
