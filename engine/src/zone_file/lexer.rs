//! Cuts the text into entries and words, so that every error can name its line.

use std::fmt::Write;
use std::iter::Peekable;
use std::str::Chars;

/// Room for the largest record with every byte escaped.
const MAX_ENTRY_BYTES: usize = 300_000;

/// One record or directive, without its comments and parentheses.
pub(super) struct Entry {
    /// Where it starts.
    pub line: usize,
    /// An indented record belongs to the owner before it.
    pub is_indented: bool,
    /// ASCII, with quotes and escapes kept. Any other byte has become an escape.
    pub words: Vec<String>,
}

pub(super) struct Entries<'a> {
    chars: Peekable<Chars<'a>>,
    line: usize,
}

impl<'a> Entries<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        Self {
            chars: text.chars().peekable(),
            line: 1,
        }
    }

    /// Reads up to a line break outside parentheses. A blank line has no words.
    fn entry(&mut self) -> Result<Entry, (usize, String)> {
        let mut entry = Entry {
            line: self.line,
            is_indented: matches!(self.chars.peek(), Some(' ' | '\t')),
            words: Vec::new(),
        };
        let (mut depth, mut bytes) = (0usize, 0);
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
                    let word = self.word().map_err(|cause| (self.line, cause))?;
                    bytes += word.len();
                    if bytes > MAX_ENTRY_BYTES {
                        return Err((entry.line, "the record is too long for DNS".into()));
                    }
                    entry.words.push(word);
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

    /// Quotes may start inside a word, as in `alpn="h2,h3"`, and end it.
    fn word(&mut self) -> Result<String, String> {
        let (mut word, mut is_quoted) = (String::new(), false);
        while let Some(char) = self.chars.next_if(|&char| {
            char != '\n' && (is_quoted || !matches!(char, ' ' | '\t' | ';' | '(' | ')'))
        }) {
            match char {
                '"' if is_quoted => return Ok(word + "\""),
                '"' => {
                    is_quoted = true;
                    word.push(char);
                }
                '\\' => self.escape(&mut word)?,
                ' '..='~' => word.push(char),
                '\t' => push_escaped(&mut word, char),
                _ if char.is_control() => {
                    return Err(format!(
                        "it has the control character U+{:04X}; remove it, or write it as \\DDD",
                        u32::from(char)
                    ));
                }
                _ if !is_quoted && looks_like_syntax(char) => {
                    return Err(format!(
                        "U+{:04X} is a typographic quote or an unusual space; use \" and plain spaces",
                        u32::from(char)
                    ));
                }
                _ => push_escaped(&mut word, char),
            }
        }
        if is_quoted {
            return Err("a quote is not closed on its line".into());
        }
        Ok(word)
    }

    fn escape(&mut self, word: &mut String) -> Result<(), String> {
        let broken = || "a backslash needs a character after it, or three digits up to 255".into();
        match self.chars.next_if(|&char| char != '\n') {
            Some(first @ '0'..='9') => {
                let mut digit = || self.chars.next_if(char::is_ascii_digit);
                let digits: String = [Some(first), digit(), digit()].iter().flatten().collect();
                if digits.len() < 3 || digits.parse::<u8>().is_err() {
                    return Err(broken());
                }
                word.extend(["\\", &digits]);
            }
            Some(char @ '!'..='~') => word.extend(['\\', char]),
            Some(char) => push_escaped(word, char),
            None => return Err(broken()),
        }
        Ok(())
    }
}

impl Iterator for Entries<'_> {
    type Item = Result<Entry, (usize, String)>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            self.chars.peek()?;
            match self.entry() {
                Ok(entry) if entry.words.is_empty() => {}
                entry => return Some(entry),
            }
        }
    }
}

/// What a word processor or a web page puts where a quote or a space was meant.
fn looks_like_syntax(char: char) -> bool {
    char.is_whitespace() || matches!(char, '\u{201c}'..='\u{201f}' | '\u{200b}' | '\u{feff}')
}

fn push_escaped(word: &mut String, char: char) {
    for byte in char.encode_utf8(&mut [0; 4]).bytes() {
        let _ = write!(word, "\\{byte:03}");
    }
}
