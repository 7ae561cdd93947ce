//! The operator's own records, from a file in the syntax of RFC 1035 §5.

mod apex;
mod dohpath;
mod entries;
mod format;
mod naptr;
mod parser;
mod resinfo;
mod rules;
pub(crate) mod svcb;
#[cfg(test)]
mod tests;
mod text_forms;

use std::path::Path;

use srp_registry::Zone;

use self::apex::Apex;
use self::entries::Entries;
use self::parser::Parser;
use self::rules::Rules;
use crate::site::text;

/// Types that the engine publishes and that SRP does not use.
pub(crate) mod rtype {
    pub(crate) const SVCB: u16 = 64;
    pub(crate) const HTTPS: u16 = 65;
    pub(crate) const RESINFO: u16 = 261;
}

/// Adds the file's records to `zone`, and returns notes for the operator, each with the file's name.
///
/// The error names the file, the line and the cause.
/// `testing_key` is the number that the SVCB parameter `testing` stands for.
pub(crate) fn load(path: &Path, zone: &mut Zone, testing_key: u16) -> Result<Vec<String>, String> {
    let bytes = text::read_bytes(path)?;
    // A BIND secondary keeps its zones so: the format's number, then its version.
    if let [0, 0, 0, 2, 0, 0, 0, 0 | 1, ..] = bytes[..] {
        return Err(format!(
            "{} is in BIND's raw format; convert it with named-compilezone -f raw -F text",
            path.display()
        ));
    }
    let text = text::of_file(path, &bytes)?;
    let note = add_records(&text, zone, testing_key).map_err(|(line, cause)| {
        let quoted = text.lines().nth(line - 1).unwrap_or_default().trim();
        let printable = |text: &str, most| -> String {
            let plain = |char: char| if char.is_control() { ' ' } else { char };
            text.chars().take(most).map(plain).collect()
        };
        format!(
            "{}:{line}: {}\n    {}",
            path.display(),
            printable(&cause, 600),
            printable(quoted, 120)
        )
    })?;
    Ok(Vec::from_iter(
        note.map(|note| format!("{}: {note}", path.display())),
    ))
}

/// Returns what there is to say about the SOA and NS records, or the line and cause of an error.
pub(crate) fn add_records(
    text: &str,
    zone: &mut Zone,
    testing_key: u16,
) -> Result<Option<String>, (usize, String)> {
    let mut apex = Apex::default();
    let mut parser = Parser::new(zone.origin(), testing_key);
    let mut rules = Rules::new(zone, testing_key);
    for entry in Entries::new(text) {
        let entry = entry?;
        let line = entry.line;
        let at_line = |cause| (line, cause);
        match parser.read(entry).map_err(at_line)? {
            Some(record) if record.rtype == srp_wire::rtype::SOA => {
                apex.read_soa(record, zone).map_err(at_line)?;
            }
            Some(record) => {
                apex.count(&record);
                rules.add(record, zone).map_err(at_line)?;
            }
            None => {}
        }
    }
    Ok(apex.note(parser.ttl_from_soa))
}
