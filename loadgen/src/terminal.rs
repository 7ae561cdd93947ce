//! Output to the terminal. Control characters from servers and files are escaped here, and a closed
//! pipe is not an error: the run's files and exit status still matter.

use std::io::Write;

/// Writes `text` and a line break to standard output.
pub(crate) fn print(text: &str) {
    let _ = writeln!(std::io::stdout(), "{}", printable(text));
}

/// Writes `text` and a line break to standard error.
pub(crate) fn note(text: &str) {
    let _ = writeln!(std::io::stderr(), "{}", printable(text));
}

fn printable(text: &str) -> String {
    text.split('\n')
        .map(one_line)
        .collect::<Vec<_>>()
        .join("\n")
}

/// Escapes the control characters, line breaks and direction overrides in `text`.
pub(crate) fn one_line(text: &str) -> String {
    let mut line = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            line.extend(c.escape_default());
        } else {
            line.push(c);
        }
    }
    line
}
