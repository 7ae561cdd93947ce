//! The wire format of each record type that has one.
//!
//! A secondary parses every record of a transfer, and rejects the whole zone for one that it cannot.
//! Where BIND and Knot differ, or versions of them, the stricter rule holds here.

use domain::base::iana::Rtype;
use srp_wire::Name;

use super::naptr;

type Checked<T = ()> = Result<T, &'static str>;

const CUT_SHORT: &str = "it is cut short";

/// Checks record data, and returns it with the names in lower case that a secondary compares so.
pub(super) fn check(rtype: Rtype, data: &[u8]) -> Result<Vec<u8>, String> {
    let mut reader = Reader {
        rest: data,
        canonical: Vec::with_capacity(data.len()),
    };
    match read(rtype, &mut reader) {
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

fn read(rtype: Rtype, data: &mut Reader<'_>) -> Checked {
    match rtype {
        Rtype::A => data.skip(4),
        Rtype::AAAA => data.skip(16),
        Rtype::EUI48 | Rtype::L32 => data.skip(6),
        Rtype::EUI64 => data.skip(8),
        Rtype::NID | Rtype::L64 => data.skip(10),
        Rtype::NS | Rtype::CNAME | Rtype::PTR | Rtype::NSAPPTR => data.names(0, 1),
        Rtype::MB | Rtype::MG | Rtype::MR => data.names(0, 1),
        Rtype::MINFO | Rtype::RP => data.names(0, 2),
        Rtype::MX | Rtype::AFSDB | Rtype::RT | Rtype::KX => data.names(2, 1),
        Rtype::PX => data.names(2, 2),
        Rtype::SRV => data.names(6, 1),
        Rtype::SOA => data.names(0, 2).and_then(|()| data.skip(20)),
        Rtype::TALINK => data.exact_name().and_then(|()| data.exact_name()),
        Rtype::LP => data.skip(2).and_then(|()| data.exact_name()),
        DSYNC => data.skip(5).and_then(|()| data.exact_name()),
        // The parameters have their own check.
        Rtype::SVCB | Rtype::HTTPS => {
            data.skip(2)?;
            data.exact_name()?;
            data.skip(data.rest.len())
        }
        Rtype::TXT | Rtype::SPF | Rtype::NINFO | Rtype::AVC | Rtype::RESINFO | WALLET => {
            data.strings(1, usize::MAX)
        }
        Rtype::HINFO => data.strings(2, 2),
        Rtype::ISDN => data.strings(1, 2),
        Rtype::GPOS => data.strings(3, 3),
        Rtype::NULL | Rtype::NSAP | Rtype::EID | Rtype::NIMLOC => data.payload(0),
        Rtype::DHCID | Rtype::OPENPGPKEY | HHIT | BRID => data.payload(0),
        Rtype::TLSA | Rtype::SMIMEA => data.payload(3),
        Rtype::URI => data.payload(4),
        Rtype::CERT => data.payload(5),
        Rtype::SINK => data.skip(data.rest.len().max(3)),
        Rtype::DOA => {
            data.skip(9)?;
            data.string()?;
            data.skip(data.rest.len())
        }
        Rtype::X25 => {
            let address = data.string()?;
            let is_number = address.len() >= 4 && address.iter().all(u8::is_ascii_digit);
            require(is_number, "the address needs four or more digits")
        }
        Rtype::ATMA => {
            let is_e164 = data.byte()? == 1;
            let is_number = data.rest.iter().all(u8::is_ascii_digit);
            require(is_number || !is_e164, "an E.164 address has only digits")?;
            data.payload(0)
        }
        Rtype::CAA => {
            data.skip(1)?;
            let tag = data.string()?;
            let is_tag = !tag.is_empty() && tag.iter().all(u8::is_ascii_alphanumeric);
            require(is_tag, "the tag needs letters and digits, and nothing else")?;
            data.skip(data.rest.len())
        }
        Rtype::NAPTR => {
            data.skip(4)?;
            data.string()?;
            data.string()?;
            naptr::check_substitution(data.string()?)?;
            data.names(0, 1)
        }
        Rtype::WKS => {
            data.skip(5)?;
            let is_bitmap = data.rest.len() <= 8192 && data.rest.last() != Some(&0);
            require(is_bitmap, "the ports pass 65535, or end in a zero byte")?;
            data.skip(data.rest.len())
        }
        Rtype::SSHFP => fingerprint(data),
        Rtype::TA | Rtype::DLV => key_digest(data),
        Rtype::KEY | Rtype::RKEY => key(rtype, data),
        Rtype::LOC => location(data),
        Rtype::A6 => address_suffix(data),
        Rtype::APL => prefix_list(data),
        Rtype::HIP => host_identity(data),
        Rtype::CSYNC => data.skip(6).and_then(|()| type_bitmap(data)),
        Rtype::IPSECKEY => {
            let [_, kind, algorithm] = data.array()?;
            // BIND rejects such a record without a key, and Knot cannot write one that has a key.
            require(algorithm != 0, "secondaries differ on algorithm 0")?;
            gateway(kind, data)?;
            data.payload(0)
        }
        AMTRELAY => match data.array::<2>()?[1] & 0x7f {
            kind @ 0..=3 => gateway(kind, data),
            _ => data.skip(data.rest.len()),
        },
        _ => data.skip(data.rest.len()),
    }
}

fn fingerprint(data: &mut Reader<'_>) -> Checked {
    match (data.array::<2>()?[1], data.rest.len()) {
        (1, len) if len != 20 => Err("a SHA-1 fingerprint has 20 bytes, or 40 hex digits"),
        (2, len) if len != 32 => Err("a SHA-256 fingerprint has 32 bytes, or 64 hex digits"),
        _ => data.payload(0),
    }
}

fn key_digest(data: &mut Reader<'_>) -> Checked {
    match (data.array::<4>()?[3], data.rest.len()) {
        (1, len) if len != 20 => Err("a SHA-1 digest has 20 bytes"),
        (2, len) if len != 32 => Err("a SHA-256 digest has 32 bytes"),
        (4, len) if len != 48 => Err("a SHA-384 digest has 48 bytes"),
        _ => data.payload(0),
    }
}

fn key(rtype: Rtype, data: &mut Reader<'_>) -> Checked {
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
        // The key tag of RSA/MD5 is cut from the key's last three bytes.
        1 => data.payload(2),
        253 => data.exact_name().and_then(|()| data.payload(0)),
        254 => Err("secondaries differ on the keys of algorithm 254, so none can be checked"),
        _ => data.payload(0),
    }
}

/// RFC 1876 §2.
fn location(data: &mut Reader<'_>) -> Checked {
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
fn address_suffix(data: &mut Reader<'_>) -> Checked {
    let prefix_bits = data.byte()?;
    require(prefix_bits <= 128, "the prefix is longer than 128 bits")?;
    let suffix = data.take(16 - usize::from(prefix_bits / 8))?;
    let padding = suffix.first().map_or(8, |byte| byte.leading_zeros());
    require(
        padding >= u32::from(prefix_bits % 8),
        "the suffix has bits inside the prefix",
    )?;
    data.names(0, (prefix_bits > 0).into())
}

/// RFC 3123 §4.
fn prefix_list(data: &mut Reader<'_>) -> Checked {
    while !data.rest.is_empty() {
        let [high, low, bits, len] = data.array()?;
        let address = data.take((len & 0x7f).into())?;
        let fits = match [high, low] {
            [0, 1] => bits <= 32 && address.len() <= 4,
            [0, 2] => bits <= 128 && address.len() <= 16,
            // Knot takes the transfer, and then cannot write its zone file.
            _ => return Err("the address family must be 1 or 2"),
        };
        require(fits, "a prefix is too long for its address family")?;
        require(address.last() != Some(&0), "a prefix ends in a zero byte")?;
    }
    Ok(())
}

/// RFC 8005 §5.
fn host_identity(data: &mut Reader<'_>) -> Checked {
    let [tag_len, _, high, low] = data.array()?;
    let key_len = u16::from_be_bytes([high, low]);
    require(tag_len > 0 && key_len > 0, "it needs a HIT and a key")?;
    data.skip(usize::from(tag_len) + usize::from(key_len))?;
    while !data.rest.is_empty() {
        data.exact_name()?;
    }
    Ok(())
}

/// RFC 4034 §4.1.2.
fn type_bitmap(data: &mut Reader<'_>) -> Checked {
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
fn gateway(kind: u8, data: &mut Reader<'_>) -> Checked {
    match kind {
        0 => Ok(()),
        1 => data.skip(4),
        2 => data.skip(16),
        3 => data.exact_name(),
        _ => Err("the gateway type must be 0 to 3"),
    }
}

fn require(holds: bool, cause: &'static str) -> Checked {
    if holds { Ok(()) } else { Err(cause) }
}

struct Reader<'a> {
    rest: &'a [u8],
    /// What has been read.
    canonical: Vec<u8>,
}

impl<'a> Reader<'a> {
    fn take(&mut self, len: usize) -> Checked<&'a [u8]> {
        let bytes = self.rest.split_off(..len).ok_or(CUT_SHORT)?;
        self.canonical.extend(bytes);
        Ok(bytes)
    }

    fn skip(&mut self, len: usize) -> Checked {
        self.take(len).map(drop)
    }

    fn array<const N: usize>(&mut self) -> Checked<[u8; N]> {
        self.take(N)?.try_into().map_err(|_| CUT_SHORT)
    }

    fn byte(&mut self) -> Checked<u8> {
        self.array().map(|[byte]| byte)
    }

    /// Takes all that is left, which must be more than `header` bytes.
    fn payload(&mut self, header: usize) -> Checked {
        self.skip(self.rest.len().max(header + 1))
    }

    fn string(&mut self) -> Checked<&'a [u8]> {
        let len = self.byte()?;
        self.take(len.into())
    }

    fn strings(&mut self, fewest: usize, most: usize) -> Checked {
        let mut count = 0;
        while count < fewest || (count < most && !self.rest.is_empty()) {
            self.string()?;
            count += 1;
        }
        Ok(())
    }

    /// A name in which letter case tells records apart (RFC 3597 §7).
    fn exact_name(&mut self) -> Checked {
        let start = self.canonical.len();
        while let len @ 1.. = self.byte()? {
            require(
                len < 64,
                "a name is compressed, or has a label over 63 bytes",
            )?;
            self.skip(len.into())?;
        }
        let len = self.canonical.len() - start;
        require(len <= Name::MAX_BYTES + 1, "a name is over 255 bytes")
    }

    /// Takes `header` bytes, and then `count` names in which letter case means nothing.
    fn names(&mut self, header: usize, count: usize) -> Checked {
        self.skip(header)?;
        let start = self.canonical.len();
        (0..count).try_for_each(|_| self.exact_name())?;
        self.canonical[start..].make_ascii_lowercase();
        Ok(())
    }
}
