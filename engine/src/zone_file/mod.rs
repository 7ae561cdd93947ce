//! The operator's own records, from a file in the syntax of RFC 1035 §5.

mod entries;
mod parser;
mod resinfo;
mod rules;
pub(crate) mod svcb;
#[cfg(test)]
mod tests;

use std::path::Path;

use srp_registry::Zone;

use self::entries::Entries;
use self::parser::Parser;
use self::rules::Rules;
use crate::config::text;

/// Types that the engine publishes and that SRP does not use.
pub(crate) mod rtype {
    pub(crate) const SVCB: u16 = 64;
    pub(crate) const HTTPS: u16 = 65;
    pub(crate) const RESINFO: u16 = 261;
}

/// Adds the file's records to `zone`. The error names the file, the line and the cause.
///
/// `testing_key` is the number that the SVCB parameter `testing` stands for.
pub(crate) fn load(path: &Path, zone: &mut Zone, testing_key: u16) -> Result<(), String> {
    let text = text::read(path)?;
    add_records(&text, zone, testing_key).map_err(|(line, cause)| {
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
    })
}

fn add_records(text: &str, zone: &mut Zone, testing_key: u16) -> Result<(), (usize, String)> {
    let mut parser = Parser::new(zone.origin(), testing_key);
    let mut rules = Rules::new(zone, testing_key);
    for entry in Entries::new(text) {
        let entry = entry?;
        let line = entry.line;
        let at_line = |cause| (line, cause);
        if let Some(record) = parser.read(entry).map_err(at_line)? {
            rules.add(record, zone).map_err(at_line)?;
        }
    }
    Ok(())
}
