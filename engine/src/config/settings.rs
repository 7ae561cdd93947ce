//! The configuration in the form that the threads use. A reload swaps it whole.

use std::collections::HashSet;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use srp_registry::{ForbiddenNames, Key, Limits, Policy, Refusal, Rules, Transport};

use super::values::{Fingerprint, Prefix};
use super::{Config, discovery};
use crate::stream::tls;
use crate::transfer::{Keys, zone_digest};
use crate::{Failure, zone_file};

/// The addresses that were really bound.
#[derive(Clone, Debug, Default)]
pub(crate) struct Endpoints {
    /// UDP and TCP.
    pub plain: Vec<SocketAddr>,
    pub tls: Vec<SocketAddr>,
    pub metrics: Option<SocketAddr>,
}

pub(crate) struct Settings {
    pub config: Config,
    pub rules: Rules,
    /// Present when there is a TLS listener.
    pub tls: Option<Arc<rustls::ServerConfig>>,
    pub transfer_keys: Keys,
    /// When it differs from the one before, the serial must move.
    pub zone_digest: u64,
    allowed_keys: Option<HashSet<Fingerprint>>,
}

impl Settings {
    /// Reads the files that `config` names. At a reload, `running` is what it will replace.
    pub(crate) fn build(
        config: Config,
        endpoints: &Endpoints,
        running: Option<&Self>,
    ) -> Result<Self, Failure> {
        let mut zone = discovery::zone(&config, endpoints);
        if let Some(path) = &config.zone.file {
            zone_file::load(path, &mut zone, config.tls.testing_key).map_err(Failure::Settings)?;
        }
        if config.zone.hide_server && !zone.hide_server() {
            return Err(Failure::Settings(
                "zone.hide_server would leave the zone with no NS record; name the secondaries in zone.file, as in \"@ NS dns1.example.com.\"".into(),
            ));
        }
        let transfer_keys = config.transfer.key_file.as_deref().map(Keys::load);
        let transfer_keys = transfer_keys.transpose().map_err(Failure::Settings)?;
        let rules = Rules {
            zone,
            policy: policy(&config),
        };
        // An ephemeral engine could not make the same self-signed certificate again.
        let kept = running
            .filter(|running| running.config.tls.certificate.is_none())
            .and_then(|running| running.tls.clone());
        let mut tls = tls::configured(&config)?.or(kept);
        if tls.is_none() && !config.tls.listen.is_empty() {
            let name = format!("{}.{}", rules.zone.server(), rules.zone.origin());
            tls = Some(tls::self_signed(
                &name,
                config.server.state_directory()?.as_deref(),
            )?);
        }
        let allowed_keys = config
            .updates
            .allowed_keys
            .as_ref()
            .map(|keys| keys.iter().copied().collect());
        Ok(Self {
            transfer_keys: transfer_keys.unwrap_or_default(),
            zone_digest: zone_digest(&rules.zone, &config.transfer),
            config,
            rules,
            tls,
            allowed_keys,
        })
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
    for name in updates.forbidden_names.iter().map(|name| name.0.as_name()) {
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
