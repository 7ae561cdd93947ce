//! Durations, key fingerprints and choices, which read the same in the file and on the command line.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use clap::ValueEnum;
use serde::de::{self, Deserialize, Deserializer};

/// A whole number of seconds, written as `90`, `30s`, `2h` or `14d`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Seconds(pub u32);

impl Seconds {
    const FORMS: &str = "a duration such as 90, \"30s\", \"2h\" or \"14d\"";

    pub(crate) fn millis(self) -> u64 {
        u64::from(self.0) * 1000
    }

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

/// Which updates the replay guard may refuse.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum ReplayGuard {
    /// Those that carry SRP-RAS.
    Ras,
    All,
}
