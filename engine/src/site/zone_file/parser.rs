//! Turns entries into records with the parser of the `domain` crate.
//!
//! That parser cannot read some things that operators write: TTLs with units, `@` as a target, some
//! types, and the SVCB key `testing`. So each entry is first rewritten into tokens that it can
//! read.

use std::str::FromStr;

use domain::base::iana::{Class, Rtype};
use domain::base::name::ToName;
use domain::base::rdata::ComposeRecordData;
use domain::zonefile::inplace::{self, ScannedRecord, Zonefile};
use srp_wire::{Name, NameBuf};

use super::lexer::Entry;
use super::presentation::{self, Field};
use super::record::{MAX_DATA_BYTES, Record, without_root};
use super::rtype::check_supported;
use super::{rdata, svcb};

/// The RDATA of one record, rewritten so that the `domain` crate can read it.
struct Rewritten {
    /// The type to parse the tokens as. It has the same wire format as the record's real type.
    parse_as: Rtype,
    tokens: Vec<String>,
    key_aliases: svcb::KeyAliases,
}

pub(super) struct Parser {
    file: Zonefile,
    testing_key: u16,
    /// Whether an earlier record has set an owner for indented records to inherit.
    has_owner: bool,
    /// Whether `$TTL` or a record has given a TTL yet.
    has_ttl: bool,
    /// The SOA record's MINIMUM field, if it has become the default TTL.
    pub ttl_from_soa: Option<u32>,
}

impl Parser {
    pub(super) fn new(origin: Name<'_>, testing_key: u16) -> Self {
        let mut file = Zonefile::from(format!("$ORIGIN {origin}.\n").as_str());
        file.set_default_class(Class::IN);
        let _ = file.next_entry();
        Self {
            file,
            testing_key,
            has_owner: false,
            has_ttl: false,
            ttl_from_soa: None,
        }
    }

    /// Returns `None` for an entry that is not a record of the zone, such as a directive.
    pub(super) fn read(&mut self, entry: Entry) -> Result<Option<Record>, String> {
        let mut tokens = entry.tokens;
        debug_assert!(!tokens.is_empty(), "the lexer skips blank lines");
        if tokens[0].starts_with('$') {
            return self.apply_directive(&tokens).map(|()| None);
        }
        // A dump of a signed transfer has the TSIG record of each message among the records.
        if matches!(&tokens[..], [_, _, class, rtype, ..] if class == "ANY" && rtype == "TSIG") {
            return Ok(None);
        }
        let mut rest = &mut tokens[..];
        let mut owner = String::new();
        if !entry.is_indented
            && let Some(token) = rest.split_off_first_mut()
        {
            owner = self.absolute_name(token)?;
        }
        let (ttl, rtype) = take_ttl_and_type(&mut rest, entry.is_indented)?;
        // An SOA or NS record can only be at the apex, so it needs no owner to inherit.
        if entry.is_indented && !self.has_owner && matches!(rtype, Rtype::SOA | Rtype::NS) {
            owner = self.absolute_name("@")?;
        }
        self.has_owner = true;
        self.has_ttl |= ttl.is_some();
        let is_generic = rest.first().is_some_and(|token| token == "\\#");
        check_supported(rtype.to_int())?;
        let rewritten = self.rewrite_rdata(rtype, rest.to_vec(), is_generic)?;
        check_length(&rewritten.tokens, is_generic)?;
        let ttl = ttl.map(|ttl| ttl.to_string()).unwrap_or_default();
        let scanned = self
            .scan(&format!(
                "{owner} {ttl} {} {}",
                rewritten.parse_as,
                rewritten.tokens.join(" ")
            ))
            .map_err(|cause| format!("cannot read this {rtype} record: {cause}"))?;
        let Some(scanned) = scanned else {
            return Ok(None);
        };
        let mut data = Vec::new();
        let Ok(()) = scanned.data().compose_rdata(&mut data);
        let data = rewritten.key_aliases.restore(data);
        let canonical = rdata::check(rtype, &data)?;
        let owner = scanned.owner().to_vec();
        Ok(Some(Record {
            owner: NameBuf::join(&[without_root(owner.as_slice())]).unwrap_or_default(),
            rtype: rtype.to_int(),
            ttl: scanned.ttl().as_secs(),
            data,
            canonical,
            is_generic,
        }))
    }

    /// Checks the leading fields of the RDATA, and replaces what the `domain` crate cannot read.
    fn rewrite_rdata(
        &mut self,
        rtype: Rtype,
        mut tokens: Vec<String>,
        is_generic: bool,
    ) -> Result<Rewritten, String> {
        let mut key_aliases = svcb::KeyAliases::default();
        let parse_as = if is_generic {
            self.check_fields(&mut tokens[1..], &[Field::Number(u16::MAX)], rtype)?;
            rtype
        } else if rtype == Rtype::SOA {
            self.rewrite_soa(&mut tokens)?;
            rtype
        } else if let Some(data) = presentation::encode(rtype, &tokens).transpose()? {
            tokens = vec!["\\#".into(), data.len().to_string(), hex::encode(data)];
            rtype
        } else {
            let (fields, parse_as) = presentation::fields_of(rtype)?;
            self.check_fields(&mut tokens, fields, rtype)?;
            if matches!(rtype, Rtype::SVCB | Rtype::HTTPS) {
                key_aliases = svcb::KeyAliases::substitute(&mut tokens[2..], self.testing_key)?;
            }
            parse_as
        };
        Ok(Rewritten {
            parse_as,
            tokens,
            key_aliases,
        })
    }

    /// Checks the fields of an SOA record, and converts its timers to seconds.
    fn rewrite_soa(&mut self, tokens: &mut [String]) -> Result<(), String> {
        let [primary, mailbox, serial, refresh, retry, expire, minimum] = tokens else {
            return Err(format!(
                "this SOA record has {} fields, and needs PRIMARY MAILBOX SERIAL REFRESH RETRY EXPIRE MINIMUM; put ( ) around several lines",
                tokens.len()
            ));
        };
        // The two names are not served, so any valid name will do.
        *primary = ".".into();
        *mailbox = ".".into();
        let number = serial.parse::<u32>();
        *serial = number
            .map_err(|_| format!("the serial {serial} is not a number from 0 to {}", u32::MAX))?
            .to_string();
        let default_ttl = parse_ttl(minimum)?;
        for timer in [refresh, retry, expire, minimum] {
            *timer = parse_ttl(timer)?.to_string();
        }
        // Before `$TTL` existed, MINIMUM was the default TTL. BIND still falls back on it.
        if !self.has_ttl {
            self.apply_directive(&["$TTL".into(), default_ttl.to_string()])?;
            self.ttl_from_soa = Some(default_ttl);
        }
        Ok(())
    }

    fn apply_directive(&mut self, tokens: &[String]) -> Result<(), String> {
        let line = match (tokens[0].to_ascii_uppercase().as_str(), &tokens[1..]) {
            ("$TTL", [ttl]) => {
                self.has_ttl = true;
                format!("$TTL {}", parse_ttl(ttl)?)
            }
            ("$ORIGIN", [name]) => format!("$ORIGIN {}", self.absolute_name(name)?),
            (directive @ ("$TTL" | "$ORIGIN"), _) => {
                return Err(format!("{directive} takes one value"));
            }
            (directive @ ("$INCLUDE" | "$GENERATE"), _) => {
                return Err(format!(
                    "{directive} is not supported; write its records into this file, as named-compilezone does"
                ));
            }
            (other, _) => return Err(format!("{other} is no directive; use $ORIGIN or $TTL")),
        };
        self.scan(&line).map(drop)
    }

    /// Hands one rewritten line to the `domain` crate, and rewords its errors for the operator.
    fn scan(&mut self, line: &str) -> Result<Option<ScannedRecord>, String> {
        self.file.extend_from_slice(line.as_bytes());
        self.file.extend_from_slice(b"\n");
        match self.file.next_entry() {
            Ok(Some(inplace::Entry::Record(record))) => Ok(Some(record)),
            Ok(_) => Ok(None),
            Err(error) => {
                // The error's line and column refer to the rewritten text, so they are dropped.
                let error = error.to_string();
                let cause = error.split_once(": ").map_or("", |(_, cause)| cause);
                Err(match cause {
                    "missing last owner" => "it has no name; remove the indent before it, or start the line with @ for the apex",
                    "bad charstr" => "a string is longer than 255 bytes; split it in two",
                    "trailing tokens" => "it has too many fields; a comment starts with ;",
                    "unexpected end of entry" => "it has too few fields",
                    other => other,
                }
                .into())
            }
        }
    }

    /// Checks the numbers among the leading `fields`, and makes the names absolute.
    fn check_fields(
        &self,
        tokens: &mut [String],
        fields: &[Field],
        rtype: Rtype,
    ) -> Result<(), String> {
        if tokens.len() < fields.len() {
            return Err(format!("this {rtype} record has too few fields"));
        }
        for (token, field) in tokens.iter_mut().zip(fields) {
            match *field {
                Field::Number(max) if !token.parse().is_ok_and(|number: u16| number <= max) => {
                    return Err(format!("{token} is not a number from 0 to {max}"));
                }
                Field::Name => *token = self.absolute_name(token)?,
                _ => {}
            }
        }
        Ok(())
    }

    /// Returns the absolute form of a name, with its final dot.
    fn absolute_name(&self, token: &str) -> Result<String, String> {
        let origin = self.file.origin().map_err(|error| error.to_string())?;
        let origin = without_root(origin.as_slice());
        if token == "@" {
            return Ok(format!("{origin}."));
        }
        if token.replace("\\\"", "").contains('"') {
            return Err(format!(
                "{token} is a name and takes no quotes; write a space in it as \\032"
            ));
        }
        let name: NameBuf = token
            .parse()
            .map_err(|error| format!("{token} is not a name: {error}"))?;
        let name = name.as_name();
        let is_absolute = token.strip_suffix('.').is_some_and(|rest| {
            let backslashes = rest.len() - rest.trim_end_matches('\\').len();
            backslashes % 2 == 0
        });
        if is_absolute {
            return Ok(format!("{name}."));
        }
        if origin.labels().count() > 1 && name.relative_to(origin).is_some() {
            return Err(format!(
                "{token} has no final dot, so it would end in {origin} twice; add the dot"
            ));
        }
        NameBuf::join(&[name, origin])
            .map(|name| format!("{}.", name.as_name()))
            .ok_or_else(|| format!("{token} is longer than 255 bytes with {origin} after it"))
    }
}

/// Takes the TTL and the class, in either order, and the type.
fn take_ttl_and_type(
    tokens: &mut &mut [String],
    is_indented: bool,
) -> Result<(Option<u32>, Rtype), String> {
    let mut ttl = None;
    while let Some(token) = tokens.split_off_first_mut() {
        if ttl.is_none() && token.starts_with(|char: char| char.is_ascii_digit()) {
            ttl = Some(parse_ttl(token)?);
        } else if let Ok(rtype) = Rtype::from_str(token) {
            return Ok((ttl, rtype));
        } else if let Ok(class) = Class::from_str(token) {
            if class != Class::IN {
                return Err(format!("class {token} is not served; only IN is"));
            }
        } else if is_indented {
            return Err(format!(
                "{token} is not a record type; if it is a name, remove the indent before it"
            ));
        } else {
            return Err(format!(
                "{token} is not a record type; a line is NAME [TTL] [IN] TYPE DATA, and a comment starts with ;"
            ));
        }
    }
    Err("the record has no type; a line is NAME [TTL] [IN] TYPE DATA".into())
}

/// Parses a TTL, which is in seconds or has BIND's units.
fn parse_ttl(token: &str) -> Result<u32, String> {
    let part = |part: &str| {
        let digits = part.trim_end_matches(|char: char| char.is_ascii_alphabetic());
        let unit = match part[digits.len()..].to_ascii_lowercase().as_str() {
            "" | "s" => 1,
            "m" => 60,
            "h" => 3600,
            "d" => 86_400,
            "w" => 604_800,
            _ => return None,
        };
        digits.parse::<u32>().ok()?.checked_mul(unit)
    };
    token
        .split_inclusive(|char: char| char.is_ascii_alphabetic())
        .try_fold(0u32, |sum, text| sum.checked_add(part(text)?))
        .filter(|&ttl| ttl <= i32::MAX as u32)
        .ok_or_else(|| format!("{token} is not a TTL; write 300, 5m or 1h30m, up to 68 years"))
}

/// Refuses long RDATA before the `domain` crate sees it, because that computes some lengths in 16
/// bits.
fn check_length(tokens: &[String], is_generic: bool) -> Result<(), String> {
    let len: usize = tokens.iter().map(|token| 1 + unescaped_len(token)).sum();
    // The generic form has two hex digits for each byte.
    if len > MAX_DATA_BYTES << usize::from(is_generic) {
        return Err(format!("the data is longer than {MAX_DATA_BYTES} bytes"));
    }
    Ok(())
}

/// Returns the length of a token with each escape counted as one byte. The token stands for at most
/// that many bytes.
fn unescaped_len(token: &str) -> usize {
    let mut bytes = token.bytes();
    let mut len = 0;
    while let Some(byte) = bytes.next() {
        len += 1;
        if byte == b'\\' && bytes.next().is_some_and(|next| next.is_ascii_digit()) {
            bytes.nth(1);
        }
    }
    len
}
