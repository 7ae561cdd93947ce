//! The readers of the operator's files, for the fuzz targets.

use srp_registry::Zone;

use crate::site::tls::{Identity, Source};
use crate::site::tsig_keys::Keys;
use crate::site::{text, zone_file};

const TESTING_KEY: u16 = 65280;

/// The zone with the file's records. An error must name a line of the file.
pub fn zone_file(bytes: &[u8]) -> Option<Zone> {
    let text = text::of_bytes(bytes).ok()?;
    let mut zone = Zone::default();
    let outcome = zone_file::add_records(&text, &mut zone, TESTING_KEY);
    outcome.map_err(|fault| check_line(&text, fault)).ok()?;
    Some(zone)
}

/// Reads the bytes as TSIG keys. An error must name a line of the file.
pub fn key_file(bytes: &[u8]) {
    if let Ok(text) = text::of_bytes(bytes)
        && let Err(fault) = Keys::parse(&text)
    {
        check_line(&text, fault);
    }
}

/// Reads the bytes as a chain with its key. An error must name the file, and a chain must end.
pub fn certificate_file(bytes: &[u8]) {
    let source = Source {
        name: "both.pem",
        bytes,
    };
    match Identity::parse(source, source) {
        Ok(identity) => {
            let expires = identity.expires.expect("a chain has a certificate");
            assert!(identity.warnings(expires + 1).concat().contains("expired"));
        }
        Err(cause) => assert!(cause.starts_with(source.name), "{cause}"),
    }
}

fn check_line(text: &str, (line, cause): (usize, String)) {
    let lines = text.split('\n').count();
    assert!((1..=lines).contains(&line), "line {line}: {cause}");
}
