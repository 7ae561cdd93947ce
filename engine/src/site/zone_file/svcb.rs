//! SVCB records (RFC 9460, RFC 9461) and their `testing` flag (draft-manuben-svcb-testing-flag-00).

use srp_wire::Name;

use super::dohpath;

const MANDATORY: u16 = 0;
const ALPN: u16 = 1;
const NO_DEFAULT_ALPN: u16 = 2;
const PORT: u16 = 3;
const IPV4_HINT: u16 = 4;
const ECH: u16 = 5;
const IPV6_HINT: u16 = 6;
const DOHPATH: u16 = 7;
const OHTTP: u16 = 8;

/// An SvcParamKey and its value.
type Parameter = (u16, Vec<u8>);

/// Builds the RDATA that offers DNS over TLS on `port` of `target`, which is an absolute name.
///
/// The `testing` flag is listed as mandatory, so that a client that does not know it skips the
/// record.
pub(crate) fn dns_over_tls(target: Name<'_>, port: u16, testing_key: Option<u16>) -> Vec<u8> {
    let mut parameters = vec![(ALPN, b"\x03dot".into()), (PORT, port.to_be_bytes().into())];
    if let Some(key) = testing_key {
        parameters.extend([(MANDATORY, key.to_be_bytes().into()), (key, Vec::new())]);
    }
    encode(&[&[0, 1], target.as_bytes(), &[0]].concat(), parameters)
}

/// Checks the RDATA of an SVCB or HTTPS record. A secondary would reject the whole zone for a
/// malformed one.
pub(super) fn check(data: &[u8], testing_key: u16) -> Result<(), String> {
    let (head, parameters) = decode(data).ok_or("the SVCB parameters are cut short")?;
    if head.starts_with(&[0, 0]) && !parameters.is_empty() {
        return Err("priority 0 makes an alias, which takes no parameters".into());
    }
    if !parameters.is_sorted_by(|a, b| a.0 < b.0) {
        return Err("an SVCB parameter is given twice, or is out of order".into());
    }
    let has = |key| parameters.iter().any(|parameter| parameter.0 == key);
    for (key, value) in &parameters {
        let is_list_of = |size| !value.is_empty() && value.len() % size == 0;
        let problem = match *key {
            _ if *key == testing_key && !value.is_empty() => {
                "testing is a flag and takes no value; leave it out to turn it off"
            }
            MANDATORY
                if !is_list_of(2)
                    || !keys_in(value).is_sorted_by(|a, b| a < b)
                    || keys_in(value).any(|key| key == MANDATORY || !has(key)) =>
            {
                "mandatory must list other keys that the record has, each once"
            }
            ALPN if value.is_empty() || !is_protocol_list(value) => "alpn needs protocol names",
            NO_DEFAULT_ALPN if !value.is_empty() || !has(ALPN) => {
                "no-default-alpn takes no value, and needs alpn beside it"
            }
            PORT if value.len() != 2 => "port needs a number",
            IPV4_HINT if !is_list_of(4) => "ipv4hint needs IPv4 addresses",
            IPV6_HINT if !is_list_of(16) => "ipv6hint needs IPv6 addresses",
            ECH if value.is_empty() => "ech needs a value in base64",
            DOHPATH => match dohpath::check(value) {
                Ok(()) => continue,
                Err(problem) => problem,
            },
            OHTTP if !value.is_empty() => "ohttp takes no value",
            u16::MAX => "key65535 is reserved",
            _ => continue,
        };
        return Err(problem.into());
    }
    Ok(())
}

/// Temporary numbers for the keys that the `domain` crate cannot read: `testing`, and any
/// `keyNNNNN` with the digit 9.
#[derive(Default)]
pub(super) struct KeyAliases {
    /// Each pair is an alias and the real key number.
    pairs: Vec<(u16, u16)>,
}

impl KeyAliases {
    /// Replaces those keys with aliases in the tokens that follow a record's target.
    pub(super) fn substitute(tokens: &mut [String], testing_key: u16) -> Result<Self, String> {
        let text = tokens.join(" ");
        let mut free = (65_000..u16::MAX).filter(|number| {
            let digits = number.to_string();
            !digits.contains('9') && !text.contains(&digits)
        });
        let mut aliases = Self::default();
        let mut alias_of = |key: &str| {
            let number = match key.strip_prefix("key").map(str::parse) {
                _ if key == "testing" => testing_key,
                Some(Ok(number)) if number == testing_key || key.contains('9') => number,
                _ => return Ok(key.to_owned()),
            };
            let alias = match aliases.pairs.iter().find(|pair| pair.1 == number) {
                Some(pair) => pair.0,
                None => free.next().ok_or("the record has too many parameters")?,
            };
            aliases.pairs.push((alias, number));
            Ok::<_, String>(format!("key{alias}"))
        };
        for token in tokens {
            *token = match token.split_once('=') {
                Some(("mandatory", list)) => {
                    let list = list.trim_matches('"').split(',').map(&mut alias_of);
                    let list = list.collect::<Result<Vec<_>, _>>()?;
                    format!("mandatory={}", list.join(","))
                }
                Some((key, "" | "\"\"")) => alias_of(key)?,
                Some((key, value)) => format!("{}={value}", alias_of(key)?),
                None => alias_of(token)?,
            };
        }
        Ok(aliases)
    }

    /// Puts the real key numbers back into the parsed RDATA.
    pub(super) fn restore(&self, data: Vec<u8>) -> Vec<u8> {
        let Some((head, mut parameters)) = decode(&data).filter(|_| !self.pairs.is_empty()) else {
            return data;
        };
        let real = |key| {
            let pair = self.pairs.iter().find(|pair| pair.0 == key);
            pair.map_or(key, |pair| pair.1)
        };
        for (key, value) in &mut parameters {
            *key = real(*key);
            if *key == MANDATORY {
                let mut keys: Vec<u16> = keys_in(value).map(real).collect();
                keys.sort_unstable();
                *value = keys.into_iter().flat_map(u16::to_be_bytes).collect();
            }
        }
        encode(head, parameters)
    }
}

fn keys_in(list: &[u8]) -> impl Iterator<Item = u16> {
    list.as_chunks().0.iter().copied().map(u16::from_be_bytes)
}

fn is_protocol_list(value: &[u8]) -> bool {
    let names = || srp_wire::character_strings(value);
    names().all(|name| !name.is_empty())
        && names().map(|name| 1 + name.len()).sum::<usize>() == value.len()
}

/// Splits RDATA into its head, which is the priority and the target, and its parameters.
fn decode(data: &[u8]) -> Option<(&[u8], Vec<Parameter>)> {
    let mut root = 2;
    while let len @ 1.. = *data.get(root)? {
        root += 1 + usize::from(len);
    }
    let (head, mut rest) = data.split_at_checked(root + 1)?;
    let mut parameters = Vec::new();
    while !rest.is_empty() {
        let (&[a, b, c, d], tail) = rest.split_first_chunk()?;
        let (value, tail) = tail.split_at_checked(u16::from_be_bytes([c, d]).into())?;
        parameters.push((u16::from_be_bytes([a, b]), value.to_vec()));
        rest = tail;
    }
    Some((head, parameters))
}

fn encode(head: &[u8], mut parameters: Vec<Parameter>) -> Vec<u8> {
    parameters.sort();
    let mut data = head.to_vec();
    for (key, value) in parameters {
        data.extend(key.to_be_bytes());
        data.extend((value.len() as u16).to_be_bytes());
        data.extend(value);
    }
    data
}
