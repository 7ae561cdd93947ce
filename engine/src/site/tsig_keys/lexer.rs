//! Splits a key file into tokens, and drops the comments of BIND, Knot, NSD and zone files.

use super::error::LineError;

/// One key has about ten tokens, and a server's whole configuration has a few thousand.
const MAX_TOKENS: usize = 100_000;

#[derive(Clone, Copy)]
pub(super) struct Token<'a> {
    pub line: usize,
    /// The text without its quotes. Each of `{`, `}` and `;` is a token of its own.
    pub text: &'a str,
    pub starts_line: bool,
}

pub(super) fn tokenize(mut rest: &str) -> Result<Vec<Token<'_>>, LineError> {
    let mut tokens: Vec<Token<'_>> = Vec::new();
    let mut line = 1;
    let mut starts_line = true;
    let mut depth = 0usize;
    while let Some(first) = rest.chars().next() {
        let is_comment = starts_line_comment(rest, &tokens, starts_line, depth);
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
                let len = unquoted_len(rest, last_text(&tokens));
                (len, Some(&rest[..len]))
            }
        };
        if let Some(text) = text {
            if tokens.len() == MAX_TOKENS {
                return Err((line, format!("the file has more than {MAX_TOKENS} words")));
            }
            tokens.push(Token {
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
    Ok(tokens)
}

/// Whether `rest` starts with a comment that runs to the end of the line.
///
/// `earlier` holds the tokens before `rest`, and `depth` is the number of open braces.
fn starts_line_comment(rest: &str, earlier: &[Token<'_>], starts_line: bool, depth: usize) -> bool {
    let previous = last_text(earlier);
    // In a KEY record, three numbers and a secret in up to two parts follow the type.
    let is_in_record = !starts_line
        && earlier
            .iter()
            .rev()
            .take(5)
            .any(|token| token.text == "KEY");
    match rest.chars().next() {
        Some('#') => true,
        // Base64 may start with two slashes, so where a secret is due only a lone `//` counts.
        Some('/') if is_in_record || matches!(previous, "secret" | "secret:") => {
            rest.split_whitespace().next() == Some("//")
        }
        Some('/') => rest.starts_with("//"),
        // dnssec-keygen writes zone file syntax, in which a semicolon starts a comment.
        Some(';') => starts_line && depth == 0 && previous != "}",
        // Knot's `comment:` takes free text, in which a quote or a brace means nothing.
        _ => starts_line && rest.starts_with("comment:"),
    }
}

/// Returns the length of the unquoted token at the start of `rest`.
fn unquoted_len(rest: &str, previous: &str) -> usize {
    let ends_token = |&(at, char): &(usize, char)| {
        char.is_whitespace()
            || "\";{}".contains(char)
            || (rest[at..].starts_with("/*") && !previous.ends_with(':'))
    };
    let end = rest.char_indices().skip(1).find(ends_token);
    end.map_or(rest.len(), |(at, _)| at)
}

fn last_text<'a>(tokens: &[Token<'a>]) -> &'a str {
    tokens.last().map_or("", |token| token.text)
}
