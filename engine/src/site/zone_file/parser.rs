//! Turns entries into records with the parser of the `domain` crate.
//!
//! That parser lacks some of what operators write: times with units, `@` as a target, some types
//! and the SVCB key `testing`. Each entry is first put into words that it knows.

use std::str::FromStr;

use domain::base::iana::{Class, Rtype};
use domain::base::name::ToName;
use domain::base::rdata::ComposeRecordData;
use domain::zonefile::inplace::{self, ScannedRecord, Zonefile};
use srp_wire::{Name, NameBuf};

use super::entries::Entry;
use super::text_forms::{self, Field};
use super::{format, rules, svcb};

/// With any owner, a question and a signature, this fits a message of 64 KiB.
pub(super) const MAX_DATA_BYTES: usize = 60_000;

/// A record with full names.
pub(super) struct Record {
    pub owner: NameBuf,
    pub rtype: u16,
    pub ttl: u32,
    /// Wire format with no compression.
    pub data: Vec<u8>,
    /// The same with its names in lower case, which is how a secondary tells records apart.
    pub canonical: Vec<u8>,
    /// Whether it was written as `\# length hex` (RFC 3597).
    pub is_generic: bool,
}

pub(super) struct Parser {
    file: Zonefile,
    testing_key: u16,
    has_owner: bool,
    has_ttl: bool,
    /// The SOA record's last field, if it has become the default TTL.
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

    /// `None` for an entry that is no record of the zone.
    pub(super) fn read(&mut self, entry: Entry) -> Result<Option<Record>, String> {
        let mut words = entry.words;
        if words[0].starts_with('$') {
            return self.directive(&words).map(|()| None);
        }
        // A dump of a signed transfer has the signature of each message among the records.
        if matches!(&words[..], [_, _, class, rtype, ..] if class == "ANY" && rtype == "TSIG") {
            return Ok(None);
        }
        let mut rest = &mut words[..];
        let mut owner = String::new();
        if !entry.is_indented
            && let Some(word) = rest.split_off_first_mut()
        {
            owner = self.name(word)?;
        }
        let (ttl, rtype) = ttl_and_type(&mut rest, entry.is_indented)?;
        // These two have only one possible owner.
        if entry.is_indented && !self.has_owner && matches!(rtype, Rtype::SOA | Rtype::NS) {
            owner = self.name("@")?;
        }
        self.has_owner = true;
        self.has_ttl |= ttl.is_some();
        let is_generic = rest.first().is_some_and(|word| word == "\\#");
        rules::check_type(rtype.to_int())?;
        let mut keys = svcb::Keys::default();
        let mut encoded;
        let written_as = if is_generic {
            self.check_fields(&mut rest[1..], &[Field::Number(u16::MAX)], rtype)?;
            rtype
        } else if rtype == Rtype::SOA {
            self.respell_soa(rest)?;
            rtype
        } else if let Some(data) = text_forms::encode(rtype, rest).transpose()? {
            encoded = ["\\#".into(), data.len().to_string(), hex::encode(data)];
            rest = &mut encoded;
            rtype
        } else {
            let (fields, written_as) = text_forms::fields_of(rtype)?;
            self.check_fields(rest, fields, rtype)?;
            if matches!(rtype, Rtype::SVCB | Rtype::HTTPS) {
                keys = svcb::Keys::respell(&mut rest[2..], self.testing_key)?;
            }
            written_as
        };
        // The parser computes some lengths in sixteen bits.
        if rest.iter().map(|word| 1 + plain_len(word)).sum::<usize>()
            > MAX_DATA_BYTES << usize::from(is_generic)
        {
            return Err(format!("the data is longer than {MAX_DATA_BYTES} bytes"));
        }
        let ttl = ttl.map(|ttl| ttl.to_string()).unwrap_or_default();
        let scanned = self
            .scan(&format!("{owner} {ttl} {written_as} {}", rest.join(" ")))
            .map_err(|cause| format!("cannot read this {rtype} record: {cause}"))?;
        let Some(scanned) = scanned else {
            return Ok(None);
        };
        let mut data = Vec::new();
        let Ok(()) = scanned.data().compose_rdata(&mut data);
        let data = keys.renumber(data);
        let canonical = format::check(rtype, &data)?;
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

    /// The two names are not served, so any will do.
    fn respell_soa(&mut self, words: &mut [String]) -> Result<(), String> {
        let [primary, mailbox, serial, refresh, retry, expire, minimum] = words else {
            return Err(format!(
                "this SOA record has {} fields, and needs PRIMARY MAILBOX SERIAL REFRESH RETRY EXPIRE MINIMUM; put ( ) around several lines",
                words.len()
            ));
        };
        (*primary, *mailbox) = (".".into(), ".".into());
        let number = serial.parse::<u32>();
        *serial = number
            .map_err(|_| format!("the serial {serial} is not a number from 0 to {}", u32::MAX))?
            .to_string();
        let default_ttl = seconds(minimum)?;
        for timer in [refresh, retry, expire, minimum] {
            *timer = seconds(timer)?.to_string();
        }
        // That was the field's meaning before there was $TTL, and BIND keeps it.
        if !self.has_ttl {
            self.directive(&["$TTL".into(), default_ttl.to_string()])?;
            self.ttl_from_soa = Some(default_ttl);
        }
        Ok(())
    }

    fn directive(&mut self, words: &[String]) -> Result<(), String> {
        let line = match (words[0].to_ascii_uppercase().as_str(), &words[1..]) {
            ("$TTL", [ttl]) => {
                self.has_ttl = true;
                format!("$TTL {}", seconds(ttl)?)
            }
            ("$ORIGIN", [name]) => format!("$ORIGIN {}", self.name(name)?),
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

    fn scan(&mut self, line: &str) -> Result<Option<ScannedRecord>, String> {
        self.file.extend_from_slice(line.as_bytes());
        self.file.extend_from_slice(b"\n");
        match self.file.next_entry() {
            Ok(Some(inplace::Entry::Record(record))) => Ok(Some(record)),
            Ok(_) => Ok(None),
            Err(error) => {
                // Its line and column are those of the rewritten text.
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

    fn check_fields(
        &self,
        words: &mut [String],
        fields: &[Field],
        rtype: Rtype,
    ) -> Result<(), String> {
        if words.len() < fields.len() {
            return Err(format!("this {rtype} record has too few fields"));
        }
        for (word, field) in words.iter_mut().zip(fields) {
            match *field {
                Field::Number(most) if !word.parse().is_ok_and(|number: u16| number <= most) => {
                    return Err(format!("{word} is not a number from 0 to {most}"));
                }
                Field::Name => *word = self.name(word)?,
                _ => {}
            }
        }
        Ok(())
    }

    /// The full name, with its final dot.
    fn name(&self, word: &str) -> Result<String, String> {
        let origin = self.file.origin().map_err(|error| error.to_string())?;
        let origin = without_root(origin.as_slice());
        if word == "@" {
            return Ok(format!("{origin}."));
        }
        if word.replace("\\\"", "").contains('"') {
            return Err(format!(
                "{word} is a name and takes no quotes; write a space in it as \\032"
            ));
        }
        let name: NameBuf = word
            .parse()
            .map_err(|error| format!("{word} is not a name: {error}"))?;
        let name = name.as_name();
        let is_absolute = word.strip_suffix('.').is_some_and(|rest| {
            let backslashes = rest.len() - rest.trim_end_matches('\\').len();
            backslashes % 2 == 0
        });
        if is_absolute {
            return Ok(format!("{name}."));
        }
        if origin.labels().count() > 1 && name.relative_to(origin).is_some() {
            return Err(format!(
                "{word} has no final dot, so it would end in {origin} twice; add the dot"
            ));
        }
        NameBuf::join(&[name, origin])
            .map(|name| format!("{}.", name.as_name()))
            .ok_or_else(|| format!("{word} is longer than 255 bytes with {origin} after it"))
    }
}

/// Takes the TTL and the class, in either order, and the type.
fn ttl_and_type(
    words: &mut &mut [String],
    is_indented: bool,
) -> Result<(Option<u32>, Rtype), String> {
    let mut ttl = None;
    while let Some(word) = words.split_off_first_mut() {
        if ttl.is_none() && word.starts_with(|char: char| char.is_ascii_digit()) {
            ttl = Some(seconds(word)?);
        } else if let Ok(rtype) = Rtype::from_str(word) {
            return Ok((ttl, rtype));
        } else if let Ok(class) = Class::from_str(word) {
            if class != Class::IN {
                return Err(format!("class {word} is not served; only IN is"));
            }
        } else if is_indented {
            return Err(format!(
                "{word} is not a record type; if it is a name, remove the indent before it"
            ));
        } else {
            return Err(format!(
                "{word} is not a record type; a line is NAME [TTL] [IN] TYPE DATA, and a comment starts with ;"
            ));
        }
    }
    Err("the record has no type; a line is NAME [TTL] [IN] TYPE DATA".into())
}

/// A TTL, in seconds or with BIND's units.
fn seconds(word: &str) -> Result<u32, String> {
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
    word.split_inclusive(|char: char| char.is_ascii_alphabetic())
        .try_fold(0u32, |sum, text| sum.checked_add(part(text)?))
        .filter(|&ttl| ttl <= i32::MAX as u32)
        .ok_or_else(|| format!("{word} is not a TTL; write 300, 5m or 1h30m, up to 68 years"))
}

/// At least the number of bytes that a word stands for.
fn plain_len(word: &str) -> usize {
    let (mut bytes, mut len) = (word.bytes(), 0);
    while let Some(byte) = bytes.next() {
        len += 1;
        if byte == b'\\' && bytes.next().is_some_and(|next| next.is_ascii_digit()) {
            bytes.nth(1);
        }
    }
    len
}

pub(super) fn without_root(wire: &[u8]) -> Name<'_> {
    Name::from_labels(wire.strip_suffix(&[0]).unwrap_or(wire))
}
