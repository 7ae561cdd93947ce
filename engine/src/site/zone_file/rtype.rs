//! Record types: those that only static records have, and those that a zone file may not have.

use domain::base::iana::Rtype;
use srp_wire::rtype::OPT;

pub(crate) const SVCB: u16 = 64;
pub(crate) const HTTPS: u16 = 65;
pub(crate) const RESINFO: u16 = 261;

/// Refuses a type that the engine cannot serve just by storing and returning its records.
pub(super) fn check_supported(number: u16) -> Result<(), String> {
    let rtype = Rtype::from_int(number);
    let cause = match rtype {
        Rtype::DNAME => "the engine does not redirect subtrees; use a CNAME for each name",
        Rtype::DS | Rtype::CDS | Rtype::DNSKEY | Rtype::CDNSKEY | Rtype::RRSIG => {
            "the engine does not serve DNSSEC; let a secondary sign the zone"
        }
        Rtype::NSEC | Rtype::NSEC3 | Rtype::NSEC3PARAM | Rtype::ZONEMD => {
            "it would be wrong as soon as a device registers"
        }
        Rtype::MD | Rtype::MF | Rtype::SIG | Rtype::NXT => "the type is obsolete",
        _ if matches!(number, 0 | OPT | 128..=255 | u16::MAX) => "no zone holds that type",
        _ => return Ok(()),
    };
    Err(format!("remove this {rtype} record: {cause}"))
}
