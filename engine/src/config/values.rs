//! Values that read the same in the file and on the command line.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;
use std::time::Duration;

use clap::ValueEnum;
use ipnet::IpNet;
use serde::de::{self, Deserialize, Deserializer};
use srp_wire::NameBuf;

/// Reads these types from TOML strings through their `FromStr`.
macro_rules! deserialize_from_text {
    ($($type:ty),*) => {$(
        impl<'de> Deserialize<'de> for $type {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                deserializer.deserialize_str(Text(std::marker::PhantomData))
            }
        }
    )*};
}

deserialize_from_text!(Address, Prefix, DomainName, Fingerprint);

/// Parses inside the visitor, so that an error points at the item and not at its list.
struct Text<T>(std::marker::PhantomData<T>);

impl<T: FromStr<Err = String>> de::Visitor<'_> for Text<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("text in quotes")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        text.parse().map_err(E::custom)
    }
}

/// A whole number of seconds, written as `90`, `30s`, `2h` or `14d`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Seconds(pub u32);

impl Seconds {
    const FORMS: &str = "a duration such as 90, \"30s\", \"2h\" or \"14d\"";

    pub(crate) fn duration(self) -> Duration {
        Duration::from_secs(self.0.into())
    }
}

impl FromStr for Seconds {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let duration = text
            .trim()
            .parse()
            .map(Duration::from_secs)
            .or_else(|_| humantime::parse_duration(text));
        match duration {
            // humantime takes a capital M for months, which nobody writing "30M" here means.
            Ok(duration) if duration.subsec_nanos() == 0 && !text.contains('M') => {
                u32::try_from(duration.as_secs())
                    .map(Self)
                    .map_err(|_| format!("{text:?} is longer than 136 years"))
            }
            _ => Err(format!(
                "{text:?} is not a whole number of seconds; write {}",
                Self::FORMS
            )),
        }
    }
}

impl<'de> Deserialize<'de> for Seconds {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct NumberOrText;

        impl de::Visitor<'_> for NumberOrText {
            type Value = Seconds;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(Seconds::FORMS)
            }

            fn visit_i64<E: de::Error>(self, number: i64) -> Result<Seconds, E> {
                self.visit_str(&number.to_string())
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Seconds, E> {
                text.parse().map_err(E::custom)
            }
        }

        deserializer.deserialize_any(NumberOrText)
    }
}

/// An IP address and a port. An IPv6 scope may be an interface's name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Address(pub SocketAddr);

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let by_index = || {
            let (address, scope_and_port) = text.split_once('%')?;
            let (interface, port) = scope_and_port.split_once(']')?;
            let index = nix::net::if_::if_nametoindex(interface).ok()?;
            format!("{address}%{index}]{port}").parse().ok()
        };
        text.parse().ok().or_else(by_index).map(Self).ok_or_else(|| {
            format!("{text:?} is not an address with a port; write 192.0.2.1:53, [2001:db8::1]:53, [::]:53 or, with an interface that exists, [fe80::1%eth0]:53")
        })
    }
}

/// A range of source addresses; a bare address is a range of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Prefix(IpNet);

impl Prefix {
    /// Whether any of `prefixes` holds `address`.
    pub(crate) fn any_holds(prefixes: &[Self], address: IpAddr) -> bool {
        prefixes.iter().any(|prefix| prefix.0.contains(&address))
    }
}

impl FromStr for Prefix {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        match text
            .parse::<IpNet>()
            .or_else(|_| text.parse::<IpAddr>().map(IpNet::from))
        {
            Ok(prefix) if prefix.addr() != prefix.addr().to_canonical() => Err(format!(
                "{text:?} is an IPv4-mapped prefix, which no source matches; write it as IPv4"
            )),
            Ok(prefix) => Ok(Self(prefix)),
            Err(_) => Err(format!(
                "{text:?} is not a prefix; write 192.0.2.0/24, fd00::/8 or a single address"
            )),
        }
    }
}

/// A name in zone-file notation.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct DomainName(pub Box<NameBuf>);

impl FromStr for DomainName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.parse::<NameBuf>() {
            Ok(name) if name.as_name().is_empty() => Err(format!(
                "{text:?} has no label; write a name such as srp.example.com"
            )),
            Ok(name) => Ok(Self(Box::new(name))),
            Err(error) => Err(format!("{text:?} is not a name: {error}")),
        }
    }
}

/// The SHA-256 of a key's algorithm number and public key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Fingerprint([u8; 32]);

impl Fingerprint {
    pub(crate) fn of(key: srp_registry::Key<'_>) -> Self {
        Self(srp_verify::sha256(&[key.identity()]))
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

impl FromStr for Fingerprint {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        hex::FromHex::from_hex(text.trim().replace(':', "")).map(Self).map_err(|_| {
            format!("{text:?} is not a key fingerprint; copy the 64 hex digits from `srp-engine show` or from the log")
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum IoChoice {
    /// io_uring where the kernel allows it, else portable
    Auto,
    /// io_uring, or do not start
    Uring,
    /// recvmmsg, sendmmsg and epoll
    Portable,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum VerifierChoice {
    /// The fastest that this CPU can run
    Auto,
    /// aws-lc-rs, one signature at a time
    AwsLc,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum LogLevel {
    Error,
    Warn,
    Info,
    Debug,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum LogFormat {
    Text,
    Json,
}
