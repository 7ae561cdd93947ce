//! Reads values from TOML strings with the parsers that the command line uses.

use std::fmt;
use std::str::FromStr;

use serde::de::{self, Deserialize, Deserializer};

use super::{
    Address, DeviceName, DomainName, Fingerprint, InterfaceName, MemberUrl, Prefix, Resolver,
    WebAddress,
};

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

deserialize_from_text!(
    Address,
    Prefix,
    DomainName,
    DeviceName,
    Fingerprint,
    InterfaceName,
    MemberUrl,
    Resolver,
    WebAddress
);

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
