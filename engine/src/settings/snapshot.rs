//! The configuration together with the files that it names, in the form that the threads use.

use std::collections::HashSet;
use std::net::IpAddr;
use std::sync::Arc;

use arc_swap::ArcSwap;
use srp_registry::{Rules, StaticRecord};

use crate::base::config::{Config, Fingerprint};
use crate::site::tls::Identity;
use crate::site::tsig_keys::Keys;

/// The settings in force. A reload swaps them whole.
pub(crate) type LiveSettings = Arc<ArcSwap<Settings>>;

#[derive(Clone)]
pub(crate) struct Settings {
    pub config: Config,
    pub rules: Rules,
    /// The certificate and its key, if there is a TLS listener or a configured certificate.
    pub tls: Option<Identity>,
    pub transfer_keys: Arc<Keys>,
    /// The only keys that may register. `None` admits every key.
    pub allowed_keys: Option<HashSet<Fingerprint>>,
    /// The serial must move when this differs from the digest of the settings before.
    pub zone_digest: u64,
    /// What the operator should know of how the files were read.
    pub notes: Vec<String>,
    /// The addresses that the engine publishes for its own name.
    pub server_addresses: Vec<IpAddr>,
    /// The address records that the zone file adds for that name.
    pub zone_file_addresses: Vec<StaticRecord>,
}

impl Settings {
    /// What needs the operator's attention when the wall clock shows `wall`, in Unix milliseconds.
    pub(crate) fn warnings(&self, wall: u64) -> Vec<String> {
        match &self.tls {
            Some(_) if self.config.tls.listen.is_empty() => {
                vec!["tls.certificate is not served, because tls.listen names no address".into()]
            }
            Some(identity) => identity.warnings(wall / 1000),
            None => Vec::new(),
        }
    }
}
