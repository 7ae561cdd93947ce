//! The configuration in the form that the threads use. A reload swaps it whole.

use std::collections::HashSet;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::sync::Arc;

use srp_registry::{ForbiddenNames, Key, Limits, Policy, Refusal, Rules, StaticRecord, Transport};

use super::values::{Fingerprint, Prefix};
use super::{Config, discovery};
use crate::stream::tls::{self, Identity};
use crate::transfer::{Keys, zone_digest};
use crate::{Failure, zone_file};

/// The addresses that were really bound.
#[derive(Clone, Debug, Default)]
pub(crate) struct Endpoints {
    /// UDP and TCP.
    pub plain: Vec<SocketAddr>,
    pub tls: Vec<SocketAddr>,
    pub metrics: Option<SocketAddr>,
    /// Those of the machine's addresses by which clients can reach the first two kinds now.
    pub usable: Vec<IpAddr>,
}

#[derive(Clone)]
pub(crate) struct Settings {
    pub config: Config,
    pub rules: Rules,
    /// Present when there is a TLS listener.
    pub tls: Option<Identity>,
    pub transfer_keys: Arc<Keys>,
    /// When it differs from the one before, the serial must move.
    pub zone_digest: u64,
    /// What the operator should know of how the files were read.
    pub notes: Vec<String>,
    /// The addresses that the engine publishes for its own name.
    pub server_addresses: Vec<IpAddr>,
    /// Those that the zone file adds to them.
    listed_addresses: Vec<StaticRecord>,
    allowed_keys: Option<HashSet<Fingerprint>>,
}

impl Settings {
    /// Reads the files that `config` names. At a reload, `running` is what it will replace.
    pub(crate) fn build(
        config: Config,
        endpoints: &Endpoints,
        running: Option<&Self>,
    ) -> Result<Self, Failure> {
        // An ephemeral engine could not make the same self-signed certificate again.
        let kept = running
            .filter(|running| running.config.tls.certificate.is_none())
            .and_then(|running| running.tls.clone());
        Self::with_self_signed(config, endpoints, |name, state_dir| {
            kept.map_or_else(|| Identity::self_signed(name, state_dir), Ok)
        })
    }

    /// As [`Self::build`], but it writes no self-signed certificate into the state directory.
    pub(crate) fn check(config: Config, endpoints: &Endpoints) -> Result<Self, Failure> {
        Self::with_self_signed(config, endpoints, |name, state_dir| {
            Identity::self_signed(name, state_dir.filter(|dir| tls::kept_in(dir).is_some()))
        })
    }

    /// `self_signed` is given the server's name and the state directory, if TLS has no other certificate.
    fn with_self_signed(
        config: Config,
        endpoints: &Endpoints,
        self_signed: impl FnOnce(&str, Option<&Path>) -> Result<Identity, Failure>,
    ) -> Result<Self, Failure> {
        let mut zone = discovery::zone(&config, endpoints);
        let load = |path| zone_file::load(path, &mut zone, config.tls.testing_key);
        let notes = config
            .zone
            .file
            .as_deref()
            .map(load)
            .transpose()
            .map_err(Failure::Settings)?;
        zone.list_fixed_types();
        if config.zone.max_browse_instances > 0 {
            zone.set_max_pointers(config.zone.max_browse_instances);
        }
        if config.zone.hide_server && !zone.hide_server() {
            return Err(Failure::Settings(
                "zone.hide_server would leave the zone with no NS record; name the secondaries in zone.file, as in \"@ NS dns1.example.com.\"".into(),
            ));
        }
        let transfer_keys = config.transfer.key_file.as_deref().map(Keys::load);
        let transfer_keys = transfer_keys.transpose().map_err(Failure::Settings)?;
        check_notify_keys(&config, transfer_keys.as_ref())?;
        let listed_addresses = zone.take_server_addresses();
        let rules = Rules {
            zone,
            policy: policy(&config),
        };
        let mut tls = Identity::configured(&config)?;
        if tls.is_none() && !config.tls.listen.is_empty() {
            let name = format!("{}.{}", rules.zone.server(), rules.zone.origin());
            tls = Some(self_signed(
                &name,
                config.server.state_directory()?.as_deref(),
            )?);
        }
        let allowed_keys = config
            .updates
            .allowed_keys
            .as_ref()
            .map(|keys| keys.iter().copied().collect());
        let mut settings = Self {
            transfer_keys: Arc::new(transfer_keys.unwrap_or_default()),
            zone_digest: 0,
            config,
            rules,
            tls,
            notes: notes.unwrap_or_default(),
            server_addresses: Vec::new(),
            listed_addresses,
            allowed_keys,
        };
        settings.publish_addresses(endpoints);
        Ok(settings)
    }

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

    /// The same settings with the machine's present addresses; `None` if they have those already.
    pub(crate) fn with_addresses(&self, endpoints: &Endpoints) -> Option<Self> {
        (self.addresses_to_publish(endpoints) != self.server_addresses).then(|| {
            let mut settings = self.clone();
            settings.publish_addresses(endpoints);
            settings
        })
    }

    fn addresses_to_publish(&self, endpoints: &Endpoints) -> Vec<IpAddr> {
        let configured = self.config.zone.server_addresses.as_ref();
        configured.unwrap_or(&endpoints.usable).clone()
    }

    fn publish_addresses(&mut self, endpoints: &Endpoints) {
        self.server_addresses = self.addresses_to_publish(endpoints);
        let zone = &mut self.rules.zone;
        zone.take_server_addresses();
        let own = discovery::address_records(zone, &self.server_addresses);
        for record in own.into_iter().chain(self.listed_addresses.iter().cloned()) {
            zone.add(record);
        }
        self.zone_digest = zone_digest(zone, &self.config.transfer);
    }

    pub(crate) fn check_source(&self, source: IpAddr, transport: Transport) -> Result<(), Refusal> {
        let updates = &self.config.updates;
        if !Prefix::any_holds(&updates.allow_from, source) {
            Err(Refusal::SourceNotAllowed)
        } else if transport == Transport::Udp
            && Prefix::any_holds(&updates.require_tcp_from, source)
        {
            Err(Refusal::TcpRequired)
        } else {
            Ok(())
        }
    }

    pub(crate) fn check_key(&self, key: Key<'_>) -> Result<(), Refusal> {
        match &self.allowed_keys {
            Some(allowed) if !allowed.contains(&Fingerprint::of(key)) => {
                Err(Refusal::KeyNotAllowed)
            }
            _ => Ok(()),
        }
    }
}

fn check_notify_keys(config: &Config, keys: Option<&Keys>) -> Result<(), Failure> {
    let named = config
        .transfer
        .notify
        .iter()
        .filter_map(|to| to.key.as_ref());
    let mut names = named.map(|name| name.0.as_name().to_string());
    match names.find(|name| keys.is_none_or(|keys| keys.named(name).is_none())) {
        Some(name) => Err(Failure::Settings(format!(
            "transfer.notify names the key {name}, which transfer.key_file does not have"
        ))),
        None => Ok(()),
    }
}

fn policy(config: &Config) -> Policy {
    let Config {
        zone,
        updates,
        leases,
        limits,
        udp,
        ..
    } = config;
    let mut forbidden = ForbiddenNames::default();
    for name in updates
        .forbidden_names
        .iter()
        .map(|name| name.0.0.as_name())
    {
        forbidden.insert(name.relative_to(zone.name.0.as_name()).unwrap_or(name));
    }
    Policy {
        min_lease: leases.min.0,
        max_lease: leases.max.0,
        min_key_lease: leases.key_min.0,
        max_key_lease: leases.key_max.0,
        min_ttl: leases.ttl_min.0,
        max_ttl: leases.ttl_max.0,
        remove_all_code: updates.ras_option,
        replay_window: updates.replay_window.0,
        publish_keys: zone.publish_keys,
        max_udp_answer_bytes: udp.max_answer_bytes,
        forbidden,
        limits: Limits {
            hosts: limits.hosts,
            record_bytes: limits.records_mib << 20,
            services_per_host: limits.services_per_host,
            subtypes_per_host: limits.subtypes_per_host,
            addresses_per_host: limits.addresses_per_host,
            txt_bytes_per_host: limits.txt_bytes_per_host,
            reservations_per_host: limits.reservations_per_host,
        },
    }
}
