//! Turns flags into checked settings.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use signal_hook::consts::{SIGINT, SIGTERM};

use crate::audit::Auditor;
use crate::cli::shared::{
    AuditDepthArgs, FleetArgs, LoadArgs, OptionArgs, ServerArgs, TrafficArgs,
};
use crate::device::description::Description;
use crate::device::fleet::Roster;
use crate::device::profile::Profile;
use crate::device::strategy::Strategy;
use crate::drive::{Impairment, Mix, Settings, usage};
use crate::error::{Error, Result};
use crate::net::endpoint::{Endpoint, Transport, resolve};

pub(super) fn nanoseconds(duration: Duration) -> u64 {
    duration.as_nanos() as u64
}

pub(super) fn roster(args: &FleetArgs, server: &ServerArgs) -> Result<Roster> {
    // Twelve digits: short enough to retype, too many for two runs to meet.
    let seed = args
        .seed
        .unwrap_or_else(|| rand::random_range(0..1_000_000_000_000));
    Roster::new(
        seed,
        args.devices,
        server.zone.clone(),
        Profile::load(&args.profile)?,
        &args.profile,
    )
}

pub(super) fn check_leases(options: &OptionArgs) -> Result<()> {
    let (lease, key_lease) = (options.lease, options.key_lease);
    if lease > key_lease {
        return Err(Error::Settings(format!(
            "--lease {lease} is longer than --key-lease {key_lease}"
        )));
    }
    Ok(())
}

pub(super) fn check_queries(traffic: &TrafficArgs, roster: &Roster) -> Result<()> {
    let mut device = Description::default();
    roster.describe(roster.spare(), &mut device);
    if traffic.browse + traffic.resolve > 0.0 && device.services.is_empty() {
        return Err(Error::Settings(
            "--browse and --resolve have no effect with a profile that has no service".to_owned(),
        ));
    }
    Ok(())
}

pub(super) fn settings(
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
    let fewest_sockets = traffic.threads.max(server.access.bind.len() as u32);
    let sockets = traffic.sockets.unwrap_or(fewest_sockets);
    if sockets < fewest_sockets {
        return Err(Error::Settings(format!(
            "--sockets {sockets} is too few: each thread and each --bind address needs one"
        )));
    }
    let (needed, open_files) = (
        u64::from(sockets + traffic.threads) + 16,
        usage::raise_open_file_limit(),
    );
    if needed > open_files {
        return Err(Error::Settings(format!(
            "--sockets {sockets} needs {needed} open files, but the limit (ulimit -n) is {open_files}"
        )));
    }
    Ok(Settings {
        endpoint,
        sockets,
        threads: traffic.threads,
        strategy,
        remove_all_code: updates.options.ras_code,
        lease_s: updates.options.lease,
        key_lease_s: updates.options.key_lease,
        timeout: nanoseconds(updates.timeout.unwrap_or(default_timeout)),
        mix: Mix {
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

pub(super) fn auditor(args: &AuditDepthArgs, endpoint: Endpoint) -> Auditor {
    Auditor {
        endpoint,
        sample: args.audit_sample.unwrap_or(u32::MAX),
        wait: args.audit_wait,
    }
}

pub(super) fn audit_endpoint(args: &LoadArgs, registrar: &Endpoint) -> Result<Endpoint> {
    let Some(server) = &args.audit_server else {
        return Ok(registrar.clone());
    };
    Ok(Endpoint {
        address: resolve(server, 53)?,
        transport: Transport::Udp,
        sources: Vec::new(),
    })
}

/// A flag that the first SIGINT or SIGTERM sets. A second Ctrl-C ends the process at once.
pub(super) fn interrupt_flag() -> Result<Arc<AtomicBool>> {
    let flag = Arc::new(AtomicBool::new(false));
    signal_hook::flag::register_conditional_default(SIGINT, flag.clone())
        .and_then(|_| signal_hook::flag::register(SIGINT, flag.clone()))
        .and_then(|_| signal_hook::flag::register(SIGTERM, flag.clone()))
        .map_err(Error::during("handle Ctrl-C"))?;
    Ok(flag)
}
