//! The configuration as plain values. The `config` layer fills them from the file and the flags.

mod addresses;
mod from_text;
mod member_url;
mod names;
mod tables;
mod values;

pub(crate) use addresses::{Address, InterfaceName, Prefix, Resolver, Secondary, WebAddress};
pub(crate) use member_url::MemberUrl;
pub(crate) use names::{DeviceName, DomainName};
pub(crate) use tables::{Cluster, Config, Log, Mdns, Tcp, Transfer};
pub(crate) use values::{
    Fingerprint, IoChoice, LogFormat, LogLevel, ReplayGuard, Seconds, VerifierChoice,
};
