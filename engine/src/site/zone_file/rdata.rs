//! Checks RDATA against the wire format of its type.
//!
//! A secondary parses every record of a transfer, and rejects the whole zone if it cannot parse
//! one. Where BIND and Knot or their versions differ, the stricter rule applies here.

use domain::base::iana::Rtype;

use super::naptr;
use super::rdata_reader::{Checked, Reader, require};

/// Checks `data`, and returns its canonical form, in which the names that a secondary compares
/// without regard to case are in lower case.
pub(super) fn check(rtype: Rtype, data: &[u8]) -> Result<Vec<u8>, String> {
    let mut reader = Reader::new(data);
    match check_fields(rtype, &mut reader) {
        Ok(()) if reader.rest.is_empty() => Ok(reader.canonical),
        Ok(()) => Err("bytes are left over at its end"),
        Err(cause) => Err(cause),
    }
    .map_err(|cause| format!("the data does not have the format of {rtype}: {cause}"))
}

// Types that the `domain` crate has no name for.
const DSYNC: Rtype = Rtype::from_int(66);
const HHIT: Rtype = Rtype::from_int(67);
const BRID: Rtype = Rtype::from_int(68);
const AMTRELAY: Rtype = Rtype::from_int(260);
const WALLET: Rtype = Rtype::from_int(262);

fn check_fields(rtype: Rtype, data: &mut Reader<'_>) -> Checked {
    match rtype {
        Rtype::A => data.skip(4),
        Rtype::AAAA => data.skip(16),
        Rtype::EUI48 | Rtype::L32 => data.skip(6),
        Rtype::EUI64 => data.skip(8),
        Rtype::NID | Rtype::L64 => data.skip(10),
        Rtype::NS | Rtype::CNAME | Rtype::PTR | Rtype::NSAPPTR => data.case_insensitive_names(0, 1),
        Rtype::MB | Rtype::MG | Rtype::MR => data.case_insensitive_names(0, 1),
        Rtype::MINFO | Rtype::RP => data.case_insensitive_names(0, 2),
        Rtype::MX | Rtype::AFSDB | Rtype::RT | Rtype::KX => data.case_insensitive_names(2, 1),
        Rtype::PX => data.case_insensitive_names(2, 2),
        Rtype::SRV => data.case_insensitive_names(6, 1),
        Rtype::SOA => data
            .case_insensitive_names(0, 2)
            .and_then(|()| data.skip(20)),
        Rtype::TALINK => data
            .case_sensitive_name()
            .and_then(|()| data.case_sensitive_name()),
        Rtype::LP => data.skip(2).and_then(|()| data.case_sensitive_name()),
        DSYNC => data.skip(5).and_then(|()| data.case_sensitive_name()),
        // `svcb::check` checks the parameters.
        Rtype::SVCB | Rtype::HTTPS => {
            data.skip(2)?;
            data.case_sensitive_name()?;
            data.skip_rest()
        }
        Rtype::TXT | Rtype::SPF | Rtype::NINFO | Rtype::AVC | Rtype::RESINFO | WALLET => {
            data.strings(1, usize::MAX)
        }
        Rtype::HINFO => data.strings(2, 2),
        Rtype::ISDN => data.strings(1, 2),
        Rtype::GPOS => data.strings(3, 3),
        Rtype::NULL | Rtype::NSAP | Rtype::EID | Rtype::NIMLOC => data.nonempty_rest(0),
        Rtype::DHCID | Rtype::OPENPGPKEY | HHIT | BRID => data.nonempty_rest(0),
        Rtype::TLSA | Rtype::SMIMEA => data.nonempty_rest(3),
        Rtype::URI => data.nonempty_rest(4),
        Rtype::CERT => data.nonempty_rest(5),
        Rtype::SINK => data.skip(data.rest.len().max(3)),
        Rtype::DOA => check_doa(data),
        Rtype::X25 => check_x25(data),
        Rtype::ATMA => check_atma(data),
        Rtype::CAA => check_caa(data),
        Rtype::NAPTR => check_naptr(data),
        Rtype::WKS => check_wks(data),
        Rtype::SSHFP => check_sshfp(data),
        Rtype::TA | Rtype::DLV => check_ds(data),
        Rtype::KEY | Rtype::RKEY => check_key(rtype, data),
        Rtype::LOC => check_loc(data),
        Rtype::A6 => check_a6(data),
        Rtype::APL => check_apl(data),
        Rtype::HIP => check_hip(data),
        Rtype::CSYNC => data.skip(6).and_then(|()| check_type_bitmap(data)),
        Rtype::IPSECKEY => check_ipseckey(data),
        AMTRELAY => match data.array::<2>()?[1] & 0x7f {
            kind @ 0..=3 => check_gateway(kind, data),
            _ => data.skip_rest(),
        },
        _ => data.skip_rest(),
    }
}

fn check_doa(data: &mut Reader<'_>) -> Checked {
    data.skip(9)?;
    data.string()?;
    data.skip_rest()
}

/// RFC 1183 §3.1.
fn check_x25(data: &mut Reader<'_>) -> Checked {
    let address = data.string()?;
    let is_number = address.len() >= 4 && address.iter().all(u8::is_ascii_digit);
    require(is_number, "the address needs four or more digits")
}

fn check_atma(data: &mut Reader<'_>) -> Checked {
    let is_e164 = data.byte()? == 1;
    let is_number = data.rest.iter().all(u8::is_ascii_digit);
    require(is_number || !is_e164, "an E.164 address has only digits")?;
    data.nonempty_rest(0)
}

/// RFC 8659 §4.1.
fn check_caa(data: &mut Reader<'_>) -> Checked {
    data.skip(1)?;
    let tag = data.string()?;
    let is_tag = !tag.is_empty() && tag.iter().all(u8::is_ascii_alphanumeric);
    require(is_tag, "the tag needs letters and digits, and nothing else")?;
    data.skip_rest()
}

/// RFC 3403 §4.1.
fn check_naptr(data: &mut Reader<'_>) -> Checked {
    data.skip(4)?;
    data.string()?;
    data.string()?;
    naptr::check_substitution(data.string()?)?;
    data.case_insensitive_names(0, 1)
}

/// RFC 1035 §3.4.2.
fn check_wks(data: &mut Reader<'_>) -> Checked {
    data.skip(5)?;
    let is_bitmap = data.rest.len() <= 8192 && data.rest.last() != Some(&0);
    require(is_bitmap, "the ports pass 65535, or end in a zero byte")?;
    data.skip_rest()
}

/// RFC 4025 §2.
fn check_ipseckey(data: &mut Reader<'_>) -> Checked {
    let [_, kind, algorithm] = data.array()?;
    // With algorithm 0, BIND rejects a record that has no key, and Knot cannot write one
    // that has a key.
    require(algorithm != 0, "secondaries differ on algorithm 0")?;
    check_gateway(kind, data)?;
    data.nonempty_rest(0)
}

fn check_sshfp(data: &mut Reader<'_>) -> Checked {
    match (data.array::<2>()?[1], data.rest.len()) {
        (1, len) if len != 20 => Err("a SHA-1 fingerprint has 20 bytes, or 40 hex digits"),
        (2, len) if len != 32 => Err("a SHA-256 fingerprint has 32 bytes, or 64 hex digits"),
        _ => data.nonempty_rest(0),
    }
}

/// TA and DLV records have the format of a DS record (RFC 4034 §5.1).
fn check_ds(data: &mut Reader<'_>) -> Checked {
    match (data.array::<4>()?[3], data.rest.len()) {
        (1, len) if len != 20 => Err("a SHA-1 digest has 20 bytes"),
        (2, len) if len != 32 => Err("a SHA-256 digest has 32 bytes"),
        (4, len) if len != 48 => Err("a SHA-384 digest has 48 bytes"),
        _ => data.nonempty_rest(0),
    }
}

fn check_key(rtype: Rtype, data: &mut Reader<'_>) -> Checked {
    let [high, low, _, algorithm] = data.array()?;
    require(
        rtype == Rtype::KEY || high | low == 0,
        "the flags must be 0",
    )?;
    require(
        high < 0xc0,
        "secondaries differ on flags that say \"no key\"",
    )?;
    match algorithm {
        // The key tag of RSA/MD5 is taken from the key's last three bytes, so the key needs that
        // many.
        1 => data.nonempty_rest(2),
        253 => data
            .case_sensitive_name()
            .and_then(|()| data.nonempty_rest(0)),
        254 => Err("secondaries differ on the keys of algorithm 254, so none can be checked"),
        _ => data.nonempty_rest(0),
    }
}

/// RFC 1876 §2.
fn check_loc(data: &mut Reader<'_>) -> Checked {
    let [version, sizes @ ..] = data.array::<4>()?;
    require(version == 0, "the version must be 0")?;
    let is_size = |&size: &u8| size == 0 || matches!((size >> 4, size & 0xf), (1..=9, 0..=9));
    require(
        sizes.iter().all(is_size),
        "a size or precision is not a digit and a power of ten",
    )?;
    for degrees in [90, 180] {
        let angle = u32::from_be_bytes(data.array()?).abs_diff(1 << 31);
        require(angle <= degrees * 3_600_000, "the place is not on Earth")?;
    }
    data.skip(4)
}

/// RFC 2874 §3.1.
fn check_a6(data: &mut Reader<'_>) -> Checked {
    let prefix_bits = data.byte()?;
    require(prefix_bits <= 128, "the prefix is longer than 128 bits")?;
    let suffix = data.take(16 - usize::from(prefix_bits / 8))?;
    let padding = suffix.first().map_or(8, |byte| byte.leading_zeros());
    require(
        padding >= u32::from(prefix_bits % 8),
        "the suffix has bits inside the prefix",
    )?;
    data.case_insensitive_names(0, (prefix_bits > 0).into())
}

/// RFC 3123 §4.
fn check_apl(data: &mut Reader<'_>) -> Checked {
    while !data.rest.is_empty() {
        let [high, low, bits, len] = data.array()?;
        let address = data.take((len & 0x7f).into())?;
        let fits = match [high, low] {
            [0, 1] => bits <= 32 && address.len() <= 4,
            [0, 2] => bits <= 128 && address.len() <= 16,
            // With another family, Knot accepts the transfer and then cannot write its zone file.
            _ => return Err("the address family must be 1 or 2"),
        };
        require(fits, "a prefix is too long for its address family")?;
        require(address.last() != Some(&0), "a prefix ends in a zero byte")?;
    }
    Ok(())
}

/// RFC 8005 §5.
fn check_hip(data: &mut Reader<'_>) -> Checked {
    let [tag_len, _, high, low] = data.array()?;
    let key_len = u16::from_be_bytes([high, low]);
    require(tag_len > 0 && key_len > 0, "it needs a HIT and a key")?;
    data.skip(usize::from(tag_len) + usize::from(key_len))?;
    while !data.rest.is_empty() {
        data.case_sensitive_name()?;
    }
    Ok(())
}

/// RFC 4034 §4.1.2.
fn check_type_bitmap(data: &mut Reader<'_>) -> Checked {
    let mut previous = None;
    while !data.rest.is_empty() {
        let window = Some(data.byte()?);
        let bits = data.string()?;
        require(
            window > previous && bits.len() <= 32 && bits.last().is_some_and(|&last| last != 0),
            "the list of types is malformed",
        )?;
        previous = window;
    }
    Ok(())
}

/// RFC 4025 §2.3, which RFC 8777 follows.
fn check_gateway(kind: u8, data: &mut Reader<'_>) -> Checked {
    match kind {
        0 => Ok(()),
        1 => data.skip(4),
        2 => data.skip(16),
        3 => data.case_sensitive_name(),
        _ => Err("the gateway type must be 0 to 3"),
    }
}
