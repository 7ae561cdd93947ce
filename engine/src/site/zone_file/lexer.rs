//! Splits a zone file into entries (RFC 1035 §5.1) and their tokens, so that every error can name
//! its line.

use std::fmt::Write;
use std::iter::Peekable;
use std::str::Chars;

/// This is enough for the largest record with every byte escaped.
const MAX_ENTRY_BYTES: usize = 300_000;

/// One record or directive, without its comments and parentheses.
pub(super) struct Entry {
    /// The line on which the entry starts.
    pub line: usize,
    /// An indented record has the same owner as the record before it.
    pub is_indented: bool,
    /// The tokens keep their quotes and escapes. They are ASCII, because any other byte has been
    /// turned into an escape.
    pub tokens: Vec<String>,
}

pub(super) struct Lexer<'a> {
    chars: Peekable<Chars<'a>>,
    line: usize,
}

impl<'a> Lexer<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        Self {
            chars: text.chars().peekable(),
            line: 1,
        }
    }

    /// Reads up to a line break outside parentheses. A blank line has no tokens.
    fn read_entry(&mut self) -> Result<Entry, (usize, String)> {
        let mut entry = Entry {
            line: self.line,
            is_indented: matches!(self.chars.peek(), Some(' ' | '\t')),
            tokens: Vec::new(),
        };
        let mut depth = 0usize;
        let mut bytes = 0;
        while let Some(&char) = self.chars.peek() {
            match char {
                ';' => {
                    while self.chars.next_if(|&char| char != '\n').is_some() {}
                    continue;
                }
                '(' => depth += 1,
                ')' if depth == 0 => return Err((self.line, "this ) has no ( before it".into())),
                ')' => depth -= 1,
                '\n' => self.line += 1,
                ' ' | '\t' => {}
                _ => {
                    let token = self.read_token().map_err(|cause| (self.line, cause))?;
                    debug_assert!(token.is_ascii());
                    bytes += token.len();
                    if bytes > MAX_ENTRY_BYTES {
                        return Err((entry.line, "the record is too long for DNS".into()));
                    }
                    entry.tokens.push(token);
                    continue;
                }
            }
            self.chars.next();
            if char == '\n' && depth == 0 {
                break;
            }
        }
        if depth > 0 {
            return Err((entry.line, "a ( is never closed".into()));
        }
        Ok(entry)
    }

    /// Reads one token. A quote may open inside it, as in `alpn="h2,h3"`, and the closing quote
    /// ends it.
    fn read_token(&mut self) -> Result<String, String> {
        let mut token = String::new();
        let mut is_quoted = false;
        while let Some(char) = self.chars.next_if(|&char| {
            char != '\n' && (is_quoted || !matches!(char, ' ' | '\t' | ';' | '(' | ')'))
        }) {
            match char {
                '"' if is_quoted => return Ok(token + "\""),
                '"' => {
                    is_quoted = true;
                    token.push(char);
                }
                '\\' => self.read_escape(&mut token)?,
                ' '..='~' => token.push(char),
                '\t' => push_escaped(&mut token, char),
                _ if char.is_control() => {
                    return Err(format!(
                        "it has the control character U+{:04X}; remove it, or write it as \\DDD",
                        u32::from(char)
                    ));
                }
                _ if !is_quoted && is_quote_or_space_lookalike(char) => {
                    return Err(format!(
                        "U+{:04X} is a typographic quote or an unusual space; use \" and plain spaces",
                        u32::from(char)
                    ));
                }
                _ => push_escaped(&mut token, char),
            }
        }
        if is_quoted {
            return Err("a quote is not closed on its line".into());
        }
        Ok(token)
    }

    fn read_escape(&mut self, token: &mut String) -> Result<(), String> {
        let broken = || "a backslash needs a character after it, or three digits up to 255".into();
        match self.chars.next_if(|&char| char != '\n') {
            Some(first @ '0'..='9') => {
                let mut digit = || self.chars.next_if(char::is_ascii_digit);
                let digits: String = [Some(first), digit(), digit()].iter().flatten().collect();
                if digits.len() < 3 || digits.parse::<u8>().is_err() {
                    return Err(broken());
                }
                token.extend(["\\", &digits]);
            }
            Some(char @ '!'..='~') => token.extend(['\\', char]),
            Some(char) => push_escaped(token, char),
            None => return Err(broken()),
        }
        Ok(())
    }
}

impl Iterator for Lexer<'_> {
    type Item = Result<Entry, (usize, String)>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            self.chars.peek()?;
            match self.read_entry() {
                Ok(entry) if entry.tokens.is_empty() => {}
                entry => return Some(entry),
            }
        }
    }
}

/// Whether a word processor or a web page may have put `char` where a quote or a space was meant.
fn is_quote_or_space_lookalike(char: char) -> bool {
    char.is_whitespace() || matches!(char, '\u{201c}'..='\u{201f}' | '\u{200b}' | '\u{feff}')
}

fn push_escaped(token: &mut String, char: char) {
    for byte in char.encode_utf8(&mut [0; 4]).bytes() {
        let _ = write!(token, "\\{byte:03}");
    }
}
