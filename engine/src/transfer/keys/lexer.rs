//! Cuts a key file into words, without the comments of any of the servers that write one.

use super::Fault;

/// A line of keys has about ten, and a server's whole configuration some thousands.
const MAX_WORDS: usize = 100_000;

#[derive(Clone, Copy)]
pub(super) struct Word<'a> {
    pub line: usize,
    /// Without quotes. Each of `{`, `}` and `;` is a word.
    pub text: &'a str,
    pub starts_line: bool,
}

pub(super) fn split(mut rest: &str) -> Result<Vec<Word<'_>>, Fault> {
    let mut words: Vec<Word<'_>> = Vec::new();
    let (mut line, mut starts_line, mut depth) = (1, true, 0usize);
    while let Some(first) = rest.chars().next() {
        let previous = words.last().map_or("", |word| word.text);
        // The fields of a KEY record are its type, three numbers and the secret in two parts.
        let is_in_record =
            !starts_line && words.iter().rev().take(5).any(|word| word.text == "KEY");
        let is_comment = match first {
            '#' => true,
            // A secret may start with two slashes, but is longer than they are.
            '/' if is_in_record || matches!(previous, "secret" | "secret:") => {
                rest.split_whitespace().next() == Some("//")
            }
            '/' => rest.starts_with("//"),
            // As in a zone file, which is what dnssec-keygen writes.
            ';' => starts_line && depth == 0 && previous != "}",
            // Knot's remark is free text, in which a quote or a brace means nothing.
            _ => starts_line && rest.starts_with("comment:"),
        };
        let unclosed = |what| (line, format!("a {what} is never closed"));
        let (len, text) = match first {
            _ if is_comment => (rest.find('\n').unwrap_or(rest.len()), None),
            _ if first.is_whitespace() || first == '\u{feff}' => (first.len_utf8(), None),
            '/' if rest.starts_with("/*") => {
                let len = rest[2..].find("*/").ok_or_else(|| unclosed("/* comment"))?;
                (len + 4, None)
            }
            '"' | '\'' => {
                let len = rest[1..].find(first).ok_or_else(|| unclosed("quote"))?;
                (len + 2, Some(&rest[1..=len]))
            }
            '{' | '}' | ';' => {
                depth = (depth + usize::from(first == '{')).saturating_sub((first == '}').into());
                (1, Some(&rest[..1]))
            }
            _ => {
                let ends_word = |&(at, char): &(usize, char)| {
                    char.is_whitespace()
                        || "\";{}".contains(char)
                        || (rest[at..].starts_with("/*") && !previous.ends_with(':'))
                };
                let end = rest.char_indices().skip(1).find(ends_word);
                let len = end.map_or(rest.len(), |(at, _)| at);
                (len, Some(&rest[..len]))
            }
        };
        if let Some(text) = text {
            if words.len() == MAX_WORDS {
                return Err((line, format!("the file has more than {MAX_WORDS} words")));
            }
            words.push(Word {
                line,
                text,
                starts_line,
            });
        }
        let line_feeds = rest[..len].matches('\n').count();
        starts_line = text.is_none() && (starts_line || line_feeds > 0);
        line += line_feeds;
        rest = &rest[len..];
    }
    Ok(words)
}
