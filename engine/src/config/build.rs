//! Builds the settings from the configuration and the files that it names.

use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;

use srp_registry::{ForbiddenNames, Limits, Policy, Rules, Zone};

use super::own_records;
use crate::base::config::{Config, Resolver};
use crate::base::{Endpoints, Failure};
use crate::settings::Settings;
use crate::site::tls::{self, Identity};
use crate::site::tsig_keys::Keys;
use crate::site::{zone_digest, zone_file};

/// Reads the files that `config` names. At a reload, `running` is what the result will replace.
pub(crate) fn build_settings(
    config: Config,
    endpoints: &Endpoints,
    running: Option<&Settings>,
) -> Result<Settings, Failure> {
    // An ephemeral engine could not make the same self-signed certificate again.
    let kept = running
        .filter(|running| running.config.tls.certificate.is_none())
        .and_then(|running| running.tls.clone());
    build(config, endpoints, |name, state_dir| {
        kept.map_or_else(|| Identity::self_signed(name, state_dir), Ok)
    })
}

/// Does what [`build_settings`] does, but writes no self-signed certificate into the state directory.
pub(crate) fn check_settings(config: Config, endpoints: &Endpoints) -> Result<Settings, Failure> {
    build(config, endpoints, |name, state_dir| {
        Identity::self_signed(name, state_dir.filter(|dir| tls::kept_in(dir).is_some()))
    })
}

/// The same settings with the machine's present addresses. `None` if they have those already.
pub(crate) fn with_addresses(settings: &Settings, endpoints: &Endpoints) -> Option<Settings> {
    (addresses_to_publish(&settings.config, endpoints) != settings.server_addresses).then(|| {
        let mut settings = settings.clone();
        publish_addresses(&mut settings, endpoints);
        settings
    })
}

/// If TLS has no other certificate, `self_signed` gets the server's name and the state directory.
fn build(
    config: Config,
    endpoints: &Endpoints,
    self_signed: impl FnOnce(&str, Option<&Path>) -> Result<Identity, Failure>,
) -> Result<Settings, Failure> {
    check_resolvers(&config, endpoints)?;
    let (mut zone, notes) = build_zone(&config, endpoints)?;
    let transfer_keys = config.transfer.key_file.as_deref().map(Keys::load);
    let transfer_keys = transfer_keys.transpose().map_err(Failure::Settings)?;
    check_notify_keys(&config, transfer_keys.as_ref())?;
    let mut tls = Identity::configured(&config)?;
    if tls.is_none() && !config.tls.listen.is_empty() {
        let name = format!("{}.{}", zone.server(), zone.origin());
        let state_dir = config.server.state_directory()?;
        tls = Some(self_signed(&name, state_dir.as_deref())?);
    }
    let allowed_keys = config.updates.allowed_keys.as_ref();
    let mut settings = Settings {
        zone_file_addresses: zone.take_server_addresses(),
        rules: Rules {
            zone,
            policy: policy(&config),
        },
        tls,
        transfer_keys: Arc::new(transfer_keys.unwrap_or_default()),
        allowed_keys: allowed_keys.map(|keys| keys.iter().copied().collect()),
        notes,
        zone_digest: 0,
        server_addresses: Vec::new(),
        config,
    };
    publish_addresses(&mut settings, endpoints);
    Ok(settings)
}

/// The engine's own records and those of the zone file, and the notes on that file.
fn build_zone(config: &Config, endpoints: &Endpoints) -> Result<(Zone, Vec<String>), Failure> {
    let mut zone = own_records::zone(config, endpoints);
    let load = |path| zone_file::load(path, &mut zone, config.tls.testing_key);
    let notes = config.zone.file.as_deref().map(load);
    let notes = notes.transpose().map_err(Failure::Settings)?;
    zone.list_fixed_types();
    if config.zone.max_browse_instances > 0 {
        zone.set_max_pointers(config.zone.max_browse_instances);
    }
    if config.zone.hide_server && !zone.hide_server() {
        return Err(Failure::Settings(
            "zone.hide_server would leave the zone with no NS record; name the secondaries in zone.file, as in \"@ NS dns1.example.com.\"".into(),
        ));
    }
    Ok((zone, notes.unwrap_or_default()))
}

fn addresses_to_publish(config: &Config, endpoints: &Endpoints) -> Vec<IpAddr> {
    let configured = config.zone.server_addresses.as_ref();
    configured.unwrap_or(&endpoints.usable).clone()
}

/// Replaces the address records of the engine's name, and brings the zone's digest up to date.
fn publish_addresses(settings: &mut Settings, endpoints: &Endpoints) {
    settings.server_addresses = addresses_to_publish(&settings.config, endpoints);
    let zone = &mut settings.rules.zone;
    zone.take_server_addresses();
    let own = own_records::address_records(zone, &settings.server_addresses);
    for record in own.into_iter().chain(settings.zone_file_addresses.clone()) {
        zone.add(record);
    }
    settings.zone_digest = zone_digest(zone, &settings.config.transfer);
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

/// A query that the engine forwarded to itself would go round until the limit on queries is reached.
fn check_resolvers(config: &Config, endpoints: &Endpoints) -> Result<(), Failure> {
    let is_own = |resolver: &&Resolver| {
        let resolver = resolver.0.socket;
        let address = resolver.ip().to_canonical();
        let is_machine = address.is_loopback() || endpoints.usable.contains(&address);
        endpoints.plain.iter().any(|own| {
            let is_covered = own.ip().is_unspecified() && (own.is_ipv6() || address.is_ipv4());
            own.port() == resolver.port()
                && (own.ip().to_canonical() == address || is_covered && is_machine)
        })
    };
    match config.forward.to.iter().find(is_own) {
        Some(Resolver(own)) => Err(Failure::Settings(format!(
            "forward.to names {own}, which is this engine; give --forward the address of the site's resolver"
        ))),
        None => Ok(()),
    }
}
