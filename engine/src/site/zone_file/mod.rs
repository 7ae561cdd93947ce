//! Loads the operator's static records from a zone file (RFC 1035 §5).

mod apex;
mod dohpath;
mod lexer;
mod naptr;
mod parser;
mod presentation;
mod rdata;
mod rdata_reader;
mod record;
mod resinfo;
pub(crate) mod rtype;
mod rules;
pub(crate) mod svcb;
#[cfg(test)]
mod tests;

use std::path::Path;

use srp_registry::Zone;

use self::apex::Apex;
use self::lexer::Lexer;
use self::parser::Parser;
use self::rules::Rules;
use crate::site::text;

/// Adds the file's records to `zone`, and returns notes for the operator, each with the file's
/// name.
///
/// An error names the file, the line and the cause. `testing_key` is the number of the SVCB
/// parameter key `testing`.
pub(crate) fn load(path: &Path, zone: &mut Zone, testing_key: u16) -> Result<Vec<String>, String> {
    let bytes = text::read_bytes(path)?;
    // A BIND secondary stores its zones in the raw format, which starts with the format's number
    // and its version.
    if let [0, 0, 0, 2, 0, 0, 0, 0 | 1, ..] = bytes[..] {
        return Err(format!(
            "{} is in BIND's raw format; convert it with named-compilezone -f raw -F text",
            path.display()
        ));
    }
    let text = text::of_file(path, &bytes)?;
    let note = add_records(&text, zone, testing_key)
        .map_err(|(line, cause)| format_error(path, &text, line, &cause))?;
    Ok(Vec::from_iter(
        note.map(|note| format!("{}: {note}", path.display())),
    ))
}

/// Formats an error, and quotes the start of the line at fault without its control characters.
fn format_error(path: &Path, text: &str, line: usize, cause: &str) -> String {
    let quoted = text.lines().nth(line - 1).unwrap_or_default().trim();
    let printable = |text: &str, max_chars| -> String {
        let plain = |char: char| if char.is_control() { ' ' } else { char };
        text.chars().take(max_chars).map(plain).collect()
    };
    format!(
        "{}:{line}: {}\n    {}",
        path.display(),
        printable(cause, 600),
        printable(quoted, 120)
    )
}

/// Adds the records in `text` to `zone`. Returns a note on how the SOA and NS records were used, or
/// the line and cause of an error.
pub(crate) fn add_records(
    text: &str,
    zone: &mut Zone,
    testing_key: u16,
) -> Result<Option<String>, (usize, String)> {
    let mut apex = Apex::default();
    let mut parser = Parser::new(zone.origin(), testing_key);
    let mut rules = Rules::new(zone, testing_key);
    for entry in Lexer::new(text) {
        let entry = entry?;
        let line = entry.line;
        let at_line = |cause| (line, cause);
        match parser.read(entry).map_err(at_line)? {
            Some(record) if record.rtype == srp_wire::rtype::SOA => {
                apex.read_soa(record, zone).map_err(at_line)?;
            }
            Some(record) => {
                apex.count_ns(&record);
                rules.add(record, zone).map_err(at_line)?;
            }
            None => {}
        }
    }
    Ok(apex.note(parser.ttl_from_soa))
}
