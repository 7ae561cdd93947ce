//! Finds the keys among a file's tokens. One file may mix the syntaxes of several tools.

use super::error::{LineError, SYNTAX_HINT};
use super::lexer::Token;
use super::raw_key::RawKey;

/// The statements that a BIND file may have beside its keys. They are skipped.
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

struct Parser<'a> {
    rest: &'a [Token<'a>],
    keys: Vec<RawKey>,
    /// Whether the next field belongs to the last of `keys`. If not, it starts a new key.
    is_key_open: bool,
    /// Whether the parser is inside a `key:` section of Knot or NSD.
    is_in_section: bool,
}

pub(super) fn parse(tokens: &[Token<'_>]) -> Result<Vec<RawKey>, LineError> {
    let mut parser = Parser {
        rest: tokens,
        keys: Vec::new(),
        is_key_open: false,
        is_in_section: false,
    };
    while let Some(&token) = parser.rest.split_off_first() {
        parser
            .read_item(token)
            .map_err(|cause| (token.line, cause))?;
    }
    Ok(parser.keys)
}

impl<'a> Parser<'a> {
    /// Reads the keyword, statement or one-line key that starts with `token`.
    fn read_item(&mut self, token: Token<'a>) -> Result<(), String> {
        let line = token.line;
        match token.text.to_ascii_lowercase().as_str() {
            "{" | ";" | "---" | "..." => {}
            "}" | "-" => self.is_key_open = false,
            "key:" => {
                self.is_key_open = false;
                self.is_in_section = true;
            }
            "key" if !self.starts_key_record(token) => {
                self.leave_key_and_section();
                self.read_field(line, |key| &mut key.name)?;
            }
            "id:" | "name:" => {
                self.is_key_open &= self.keys.last().is_some_and(|key| key.name.is_none());
                self.read_field(line, |key| &mut key.name)?;
            }
            "algorithm" | "algorithm:" if self.is_key_open || self.is_in_section => {
                self.read_field(line, |key| &mut key.algorithm)?;
            }
            "secret" | "secret:" if self.is_key_open || self.is_in_section => {
                self.read_field(line, |key| &mut key.secret)?;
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
            _ if self.starts_key_record(token) => self.read_key_record(token)?,
            text if OTHER_STATEMENTS.contains(&text) => self.skip_statement()?,
            text if token.starts_line
                && text.ends_with(':')
                && self.rest_of_line(line).is_empty() =>
            {
                self.skip_section();
            }
            _ => match token.text.split(':').collect::<Vec<_>>()[..] {
                [algorithm, name, secret] => {
                    self.push_complete_key(line, name, algorithm, secret.into())
                }
                _ => return Err(format!("this is not a TSIG key; {SYNTAX_HINT}")),
            },
        }
        Ok(())
    }

    fn leave_key_and_section(&mut self) {
        self.is_key_open = false;
        self.is_in_section = false;
    }

    /// Stores the token after a keyword in a field of the open key. If no key is open, it starts
    /// one.
    fn read_field(
        &mut self,
        line: usize,
        field: fn(&mut RawKey) -> &mut Option<String>,
    ) -> Result<(), String> {
        if !std::mem::replace(&mut self.is_key_open, true) {
            self.keys.push(RawKey {
                line,
                is_in_section: self.is_in_section,
                ..RawKey::default()
            });
        }
        let is_value = |token: &&Token<'_>| {
            !matches!(token.text, "{" | "}" | ";") && !token.text.ends_with(':')
        };
        let value = self.rest.split_off_first().filter(is_value);
        let value = value.ok_or("the key's name, algorithm or secret has no value")?;
        let earlier = self
            .keys
            .last_mut()
            .and_then(|key| field(key).replace(value.text.into()));
        match earlier {
            Some(_) => Err("the key has a second algorithm or secret".into()),
            None => Ok(()),
        }
    }

    fn push_complete_key(&mut self, line: usize, name: &str, algorithm: &str, secret: String) {
        self.leave_key_and_section();
        self.keys.push(RawKey {
            line,
            name: Some(name.into()),
            algorithm: Some(algorithm.into()),
            secret: Some(secret),
            is_in_section: false,
        });
    }

    /// Returns the unread tokens that are on `line`.
    fn rest_of_line(&self, line: usize) -> &'a [Token<'a>] {
        let len = self
            .rest
            .iter()
            .take_while(|token| token.line == line)
            .count();
        &self.rest[..len]
    }

    /// Whether `token` is the first of `NAME [TTL] IN KEY`.
    fn starts_key_record(&self, token: Token<'_>) -> bool {
        let is_type = |pair: &[Token<'_>]| pair[0].text == "IN" && pair[1].text.ends_with("KEY");
        token.starts_line
            && self
                .rest_of_line(token.line)
                .windows(2)
                .take(2)
                .any(is_type)
    }

    /// Reads a KEY record from a `.key` file of dnssec-keygen, which made HMAC keys until BIND
    /// 9.13.
    fn read_key_record(&mut self, owner: Token<'_>) -> Result<(), String> {
        let tokens = self.rest_of_line(owner.line);
        self.rest = &self.rest[tokens.len()..];
        let texts = tokens
            .iter()
            .map(|token| token.text)
            .take_while(|&text| text != ";");
        // The class, the type, the flags and the protocol come before the algorithm.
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
                    "this is a public key, for DNSSEC or SIG(0), and not a TSIG key; {SYNTAX_HINT}"
                ));
            }
        };
        self.push_complete_key(owner.line, owner.text, algorithm, fields.collect());
        Ok(())
    }

    /// Skips the rest of one of the [`OTHER_STATEMENTS`].
    fn skip_statement(&mut self) -> Result<(), String> {
        let mut depth = 0usize;
        while let Some(token) = self.rest.split_off_first() {
            match token.text {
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

    /// Skips the `name: value` lines of a Knot or NSD section other than `key:`.
    fn skip_section(&mut self) {
        self.leave_key_and_section();
        while let Some(first) = self.rest.first() {
            let line = self.rest_of_line(first.line);
            let is_setting = line.len() > 1 && (first.text == "-" || first.text.ends_with(':'));
            let is_about_keys = |token: &Token<'_>| matches!(token.text, "include:" | "secret:");
            if !is_setting || line.iter().any(is_about_keys) {
                break;
            }
            self.rest = &self.rest[line.len()..];
        }
    }
}
