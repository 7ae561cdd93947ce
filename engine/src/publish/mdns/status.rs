//! The mDNS part of the engine's status. Field names are those of the JSON.

use std::collections::BTreeMap;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub(crate) struct MdnsStatus {
    pub interfaces: Vec<InterfaceStatus>,
    /// How many registered names are in conflict.
    pub conflicting_names: usize,
    /// Some of them, or all if they are few.
    pub conflicts: Vec<ConflictStatus>,
    /// How often each event has happened.
    pub counts: BTreeMap<String, u64>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct InterfaceStatus {
    pub name: String,
    pub advertises: bool,
    pub discovers: bool,
    /// The versions of IP in which mDNS works here.
    pub families: Vec<String>,
    /// Why it does not work, in one family or in both.
    pub problem: Option<String>,
}

/// A registered name that is not advertised, because another responder holds it.
#[derive(Serialize, Deserialize)]
pub(crate) struct ConflictStatus {
    /// The name under `local.`, in zone-file notation.
    pub name: String,
    pub rival: IpAddr,
    pub interface: String,
}
