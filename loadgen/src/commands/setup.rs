//! Turns flags into checked settings.

use std::time::Duration;

use super::destination::Destination;
use crate::audit::Auditor;
use crate::cli::{
    AuditDepthArgs, FleetArgs, LoadArgs, OptionArgs, OutputArgs, ServerArgs, ThresholdArgs,
    TrafficArgs, choice_name,
};
use crate::device::description::Description;
use crate::device::fleet::FleetSpec;
use crate::device::profile_file;
use crate::device::strategy::Strategy;
use crate::error::{Error, Result};
use crate::load::{Impairment, Settings, TrafficMix};
use crate::net::address::resolve;
use crate::net::endpoint::{Endpoint, Transport};
use crate::report::outputs::Outputs;
use crate::report::thresholds::Thresholds;
use crate::resources;
use crate::results::{Conditions, FORMAT, Generator, Report, RunSettings};
use crate::scenario::Scenario;
use crate::time::{nanoseconds, unix_ms};

/// Checks the flags of a command that sends load, and only then contacts the server.
pub(super) fn scenario(
    name: &str,
    args: &LoadArgs,
    strategy: Strategy,
    default_timeout: Duration,
) -> Result<Scenario> {
    let (destination, others) = Destination::with_others(&args.server)?;
    let mut settings = settings(args, destination.given.clone(), strategy, default_timeout)?;
    let spec = fleet_spec(&args.fleet, &args.server)?;
    check_queries(&args.traffic, &spec)?;
    let outputs = outputs(&args.output)?;

    let (endpoint, tls_discovery) = destination.choose_endpoint()?;
    settings.endpoint = endpoint;
    settings.other_servers = others;
    let audited = audited_endpoints(args, &settings)?.into_iter();
    let auditors = audited.map(|one| auditor(&args.audit, one)).collect();
    let mut report = report(
        name,
        &args.output,
        &settings.endpoint,
        &spec,
        &args.fleet.profile,
    );
    report.tls_discovery = tls_discovery;
    report.settings.other_servers = addresses(&settings.other_servers);
    report.settings.strategy = Some(choice_name(&strategy));
    report.settings.conditions = Some(conditions(&settings));
    Scenario::start(settings, spec, auditors, outputs, report)
}

/// A report that holds the settings of a run, and no results yet.
pub(super) fn report(
    scenario: &str,
    output: &OutputArgs,
    endpoint: &Endpoint,
    spec: &FleetSpec,
    profile: &str,
) -> Report {
    Report {
        format: FORMAT,
        scenario: scenario.to_owned(),
        label: output.label.clone(),
        started_unix_ms: unix_ms(),
        settings: RunSettings {
            server: endpoint.address.to_string(),
            other_servers: Vec::new(),
            transport: endpoint.transport.name().to_lowercase(),
            zone: spec.zone.to_ascii(),
            devices: spec.devices,
            profile: profile.to_owned(),
            seed: spec.seed,
            update_bytes: spec.update_bytes() as u64,
            strategy: None,
            conditions: None,
        },
        generator: Generator {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            ..Generator::default()
        },
        ..Report::default()
    }
}

fn conditions(settings: &Settings) -> Conditions {
    let mix = settings.mix;
    let network = settings.mix.impairment;
    Conditions {
        sockets: settings.sockets,
        threads: settings.threads,
        ras_code: settings.ras_code,
        lease_s: settings.lease_s,
        timeout_s: settings.timeout as f64 / 1e9,
        loss: network.loss,
        duplicate: network.duplication,
        delay_ms: network.delay as f64 / 1e6,
        delay_spread_ms: network.delay_spread as f64 / 1e6,
        bad_signatures: mix.bad_signatures,
        conflicts: mix.conflicts,
        browse: mix.browses_per_update,
        resolve: mix.resolves_per_update,
    }
}

pub(super) fn outputs(args: &OutputArgs) -> Result<Outputs> {
    let outputs = Outputs {
        json: args.json.clone(),
        html: args.html.clone(),
        hlog: args.hlog.clone(),
        hgrm: args.hgrm.clone(),
        csv: args.csv.clone(),
        quiet: args.quiet,
    };
    outputs.check()?;
    Ok(outputs)
}

pub(super) fn thresholds(args: &ThresholdArgs) -> Thresholds {
    Thresholds {
        max_p99: args.max_p99,
        max_loss: args.max_loss,
    }
}

pub(super) fn fleet_spec(args: &FleetArgs, server: &ServerArgs) -> Result<FleetSpec> {
    let seed = args.seed.unwrap_or_else(crate::seed::random);
    FleetSpec::new(
        seed,
        args.devices,
        server.zone.clone(),
        profile_file::load(&args.profile)?,
        &args.profile,
    )
}

pub(super) fn check_leases(options: &OptionArgs) -> Result<()> {
    let lease = options.lease;
    let key_lease = options.key_lease;
    if lease > key_lease {
        return Err(Error::Settings(format!(
            "--lease {lease} is longer than --key-lease {key_lease}"
        )));
    }
    Ok(())
}

fn check_queries(traffic: &TrafficArgs, spec: &FleetSpec) -> Result<()> {
    let mut device = Description::default();
    spec.describe(spec.spare(), &mut device);
    if traffic.browse + traffic.resolve > 0.0 && device.services.is_empty() {
        return Err(Error::Settings(
            "--browse and --resolve have no effect with a profile that has no service".to_owned(),
        ));
    }
    Ok(())
}

fn settings(
    args: &LoadArgs,
    endpoint: Endpoint,
    strategy: Strategy,
    default_timeout: Duration,
) -> Result<Settings> {
    let LoadArgs {
        updates,
        traffic,
        server,
        ..
    } = args;
    check_leases(&updates.options)?;
    if traffic.bad_signatures + traffic.conflicts > 1.0 + f64::EPSILON {
        return Err(Error::Settings(
            "--bad-signatures and --conflicts add up to more than 100%".to_owned(),
        ));
    }
    Ok(Settings {
        endpoint,
        other_servers: Vec::new(),
        sockets: socket_count(traffic, server.connection.bind.len(), server.server.len())?,
        threads: traffic.threads,
        strategy,
        ras_code: updates.options.ras_code,
        lease_s: updates.options.lease,
        key_lease_s: updates.options.key_lease,
        timeout: nanoseconds(updates.timeout.unwrap_or(default_timeout)),
        mix: TrafficMix {
            impairment: Impairment {
                loss: traffic.loss,
                duplication: traffic.duplicate,
                delay: nanoseconds(traffic.delay),
                delay_spread: nanoseconds(traffic.delay_spread),
            },
            bad_signatures: traffic.bad_signatures,
            conflicts: traffic.conflicts,
            browses_per_update: traffic.browse,
            resolves_per_update: traffic.resolve,
        },
        id_shift: rand::random(),
    })
}

/// Also raises the limit on open files, and checks that it leaves room for the sockets.
fn socket_count(traffic: &TrafficArgs, source_addresses: usize, servers: usize) -> Result<u32> {
    let fewest_sockets = traffic.threads.max(source_addresses as u32);
    let sockets = traffic.sockets.unwrap_or(fewest_sockets);
    if sockets < fewest_sockets {
        return Err(Error::Settings(format!(
            "--sockets {sockets} is too few: each thread and each --bind address needs one"
        )));
    }
    let needed = u64::from(sockets) * servers as u64 + u64::from(traffic.threads) + 16;
    let open_files = resources::raise_open_file_limit();
    if needed > open_files {
        return Err(Error::Settings(format!(
            "--sockets {sockets} needs {needed} open files, but the limit (ulimit -n) is {open_files}"
        )));
    }
    Ok(sockets)
}

pub(super) fn auditor(args: &AuditDepthArgs, endpoint: Endpoint) -> Auditor {
    Auditor {
        endpoint,
        sample: args.audit_sample.unwrap_or(u32::MAX),
        wait: args.audit_wait,
        denial_time: Default::default(),
    }
}

pub(super) fn addresses(endpoints: &[Endpoint]) -> Vec<String> {
    (endpoints.iter().map(|one| one.address.to_string())).collect()
}

fn audited_endpoints(args: &LoadArgs, settings: &Settings) -> Result<Vec<Endpoint>> {
    Ok(match &args.audit_server {
        _ if args.no_audit => Vec::new(),
        None => settings.servers().cloned().collect(),
        Some(server) => vec![Endpoint {
            address: resolve(server, 53)?,
            transport: Transport::Udp,
            sources: Vec::new(),
        }],
    })
}
