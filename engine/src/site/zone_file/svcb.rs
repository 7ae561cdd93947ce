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

type Parameter = (u16, Vec<u8>);

/// The data that offers DNS over TLS at `target`, a full name, and `port`.
///
/// The testing flag is mandatory, so that a client that does not know it skips the record.
pub(crate) fn dns_over_tls(target: Name<'_>, port: u16, testing_key: Option<u16>) -> Vec<u8> {
    let mut parameters = vec![(ALPN, b"\x03dot".into()), (PORT, port.to_be_bytes().into())];
    if let Some(key) = testing_key {
        parameters.extend([(MANDATORY, key.to_be_bytes().into()), (key, Vec::new())]);
    }
    join(&[&[0, 1], target.as_bytes(), &[0]].concat(), parameters)
}

/// Checks the data of an SVCB or HTTPS record, which a secondary would else reject with the zone.
pub(super) fn check(data: &[u8], testing_key: u16) -> Result<(), String> {
    let (head, parameters) = split(data).ok_or("the SVCB parameters are cut short")?;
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

/// Stand-ins for the keys that the parser cannot read: `testing`, and any with the digit 9.
#[derive(Default)]
pub(super) struct Keys {
    /// Each stand-in with the number that it stands for.
    replaced: Vec<(u16, u16)>,
}

impl Keys {
    /// Rewrites the words that follow a record's target.
    pub(super) fn respell(words: &mut [String], testing_key: u16) -> Result<Self, String> {
        let text = words.join(" ");
        let mut free = (65_000..u16::MAX).filter(|number| {
            let digits = number.to_string();
            !digits.contains('9') && !text.contains(&digits)
        });
        let mut keys = Self::default();
        let mut respell = |key: &str| {
            let number = match key.strip_prefix("key").map(str::parse) {
                _ if key == "testing" => testing_key,
                Some(Ok(number)) if number == testing_key || key.contains('9') => number,
                _ => return Ok(key.to_owned()),
            };
            let stand_in = match keys.replaced.iter().find(|pair| pair.1 == number) {
                Some(pair) => pair.0,
                None => free.next().ok_or("the record has too many parameters")?,
            };
            keys.replaced.push((stand_in, number));
            Ok::<_, String>(format!("key{stand_in}"))
        };
        for word in words {
            *word = match word.split_once('=') {
                Some(("mandatory", list)) => {
                    let list = list.trim_matches('"').split(',').map(&mut respell);
                    let list = list.collect::<Result<Vec<_>, _>>()?;
                    format!("mandatory={}", list.join(","))
                }
                Some((key, "" | "\"\"")) => respell(key)?,
                Some((key, value)) => format!("{}={value}", respell(key)?),
                None => respell(word)?,
            };
        }
        Ok(keys)
    }

    /// Puts the real numbers into the parsed data.
    pub(super) fn renumber(&self, data: Vec<u8>) -> Vec<u8> {
        let Some((head, mut parameters)) = split(&data).filter(|_| !self.replaced.is_empty())
        else {
            return data;
        };
        let real = |key| {
            let pair = self.replaced.iter().find(|pair| pair.0 == key);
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
        join(head, parameters)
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

/// The priority with the target, and the parameters.
fn split(data: &[u8]) -> Option<(&[u8], Vec<Parameter>)> {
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

fn join(head: &[u8], mut parameters: Vec<Parameter>) -> Vec<u8> {
    parameters.sort();
    let mut data = head.to_vec();
    for (key, value) in parameters {
        data.extend(key.to_be_bytes());
        data.extend((value.len() as u16).to_be_bytes());
        data.extend(value);
    }
    data
}
