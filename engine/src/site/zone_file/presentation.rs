//! The presentation format of each type: its leading fields, and encoders for the types that the
//! `domain` crate cannot read.

use domain::base::iana::Rtype;
use domain::base::scan::Symbols;

/// A leading field of the RDATA, which is checked before the `domain` crate parses it.
#[derive(Clone, Copy)]
pub(super) enum Field {
    /// A number, with its maximum.
    Number(u16),
    Name,
    Text,
}

/// Returns the leading fields of a type, and a type with the same format that the `domain` crate
/// can parse.
pub(super) fn fields_of(rtype: Rtype) -> Result<(&'static [Field], Rtype), String> {
    use Field::{Name, Text};
    const BYTE: Field = Field::Number(u8::MAX as u16);
    const SHORT: Field = Field::Number(u16::MAX);
    Ok(match rtype {
        Rtype::A | Rtype::AAAA => (&[Text], rtype),
        Rtype::TXT | Rtype::RESINFO | Rtype::SPF => (&[Text], Rtype::TXT),
        Rtype::OPENPGPKEY | Rtype::DHCID => (&[Text], Rtype::OPENPGPKEY),
        Rtype::NS | Rtype::CNAME | Rtype::PTR => (&[Name], rtype),
        Rtype::MX | Rtype::AFSDB | Rtype::KX | Rtype::RT => (&[SHORT, Name], Rtype::MX),
        Rtype::SVCB | Rtype::HTTPS => (&[SHORT, Name], rtype),
        Rtype::SRV => (&[SHORT, SHORT, SHORT, Name], rtype),
        Rtype::NAPTR => (&[SHORT, SHORT, Text, Text, Text, Name], rtype),
        Rtype::HINFO => (&[Text, Text], rtype),
        Rtype::RP | Rtype::MINFO => (&[Name, Name], Rtype::RP),
        Rtype::CAA => (&[BYTE, Text, Text], rtype),
        Rtype::SSHFP => (&[BYTE, BYTE, Text], rtype),
        Rtype::TLSA | Rtype::SMIMEA => (&[BYTE, BYTE, BYTE, Text], Rtype::TLSA),
        Rtype::KEY => (&[SHORT, BYTE, BYTE, Text], Rtype::DNSKEY),
        _ => {
            return Err(format!(
                "the text form of {rtype} is not supported; write its data as \\# LENGTH HEX (RFC 3597), which named-rrchecker -u prints"
            ));
        }
    })
}

/// Encodes the RDATA of a type that the `domain` crate cannot read. Returns `None` for any other
/// type.
pub(super) fn encode(rtype: Rtype, tokens: &[String]) -> Option<Result<Vec<u8>, String>> {
    let (data, example) = match rtype {
        Rtype::EUI48 => (encode_eui(tokens, 6), "00-00-5e-00-53-2a"),
        Rtype::EUI64 => (encode_eui(tokens, 8), "00-00-5e-ef-10-00-00-2a"),
        Rtype::URI => (encode_uri(tokens), "10 1 \"https://example.com/\""),
        Rtype::LOC => (
            encode_loc(tokens),
            "52 22 23.5 N 4 53 32 E -2m 1m 10000m 10m",
        ),
        _ => return None,
    };
    Some(data.ok_or_else(|| format!("cannot read this {rtype} record; write it like {example}")))
}

/// RFC 7043.
fn encode_eui(tokens: &[String], len: usize) -> Option<Vec<u8>> {
    let [token] = tokens else { return None };
    let bytes = hex::decode(token.replace('-', "")).ok()?;
    (bytes.len() == len && token.split('-').all(|pair| pair.len() == 2)).then_some(bytes)
}

/// RFC 7553 §4.4.
fn encode_uri(tokens: &[String]) -> Option<Vec<u8>> {
    let [priority, weight, target] = tokens else {
        return None;
    };
    let mut data = Vec::new();
    for number in [priority, weight] {
        data.extend(number.parse::<u16>().ok()?.to_be_bytes());
    }
    let target = target.strip_prefix('"')?.strip_suffix('"')?;
    for symbol in Symbols::new(target.chars()) {
        data.push(symbol.into_octet().ok()?);
    }
    Some(data)
}

/// RFC 1876 §3.
fn encode_loc(mut tokens: &[String]) -> Option<Vec<u8>> {
    let latitude = take_angle(&mut tokens, "N", "S")?;
    let longitude = take_angle(&mut tokens, "E", "W")?;
    let centimetres = |token: &str| fixed_point(token.strip_suffix('m').unwrap_or(token), 2);
    let (altitude, sizes) = tokens.split_first()?;
    let base: u64 = 10_000_000;
    let altitude = match altitude.strip_prefix('-') {
        Some(depth) => base.checked_sub(centimetres(depth)?)?,
        None => base + centimetres(altitude)?,
    };
    // These are the version, and the defaults for the size (1 m) and the horizontal (10 km) and
    // vertical (10 m) precision.
    let mut data = vec![0, 0x12, 0x16, 0x13];
    for (position, size) in sizes.iter().enumerate() {
        let size = centimetres(size).filter(|&size| size <= 9_000_000_000)?;
        let power = size.checked_ilog10().unwrap_or(0);
        *data.get_mut(1 + position)? = ((size / 10u64.pow(power)) as u8) << 4 | power as u8;
    }
    let numbers = [latitude, longitude, u32::try_from(altitude).ok()?];
    data.extend(numbers.into_iter().flat_map(u32::to_be_bytes));
    Some(data)
}

/// Takes degrees, perhaps minutes and seconds, and the hemisphere.
fn take_angle(tokens: &mut &[String], positive: &str, negative: &str) -> Option<u32> {
    let len = tokens
        .iter()
        .position(|token| token == positive || token == negative)
        .filter(|len| (1..=3).contains(len))?;
    let (hemisphere, parts) = tokens.split_off(..=len)?.split_last()?;
    // Degrees, minutes and seconds each have a number of decimals, a maximum, and a unit in
    // thousandths of a second.
    let scales = [(0, 180, 3_600_000), (0, 59, 60_000), (3, 59_999, 1)];
    let mut angle = 0;
    for (part, (decimals, max, unit)) in parts.iter().zip(scales) {
        angle += fixed_point(part, decimals).filter(|&value| value <= max)? as u32 * unit;
    }
    let equator = 1 << 31;
    Some(if hemisphere == positive {
        equator + angle
    } else {
        equator - angle
    })
}

/// Parses a number with up to `decimals` places, and returns it in units of the last place.
fn fixed_point(text: &str, decimals: usize) -> Option<u64> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let fits = !text.is_empty() && whole.len() <= 10 && fraction.len() <= decimals;
    let digits = format!("{whole}{fraction:0<decimals$}");
    digits.parse().ok().filter(|_| fits)
}
