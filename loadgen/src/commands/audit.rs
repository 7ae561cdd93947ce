//! `audit`: checks a server for the fleet of an earlier storm.

use super::destination::Destination;
use super::setup;
use crate::audit::audit_all;
use crate::cli::AuditArgs;
use crate::device::profile::Identity;
use crate::error::Result;
use crate::interrupt;
use crate::progress::Progress;
use crate::report::{summary, verdict};

pub(super) fn run(args: &AuditArgs) -> Result<bool> {
    let (destination, others) = Destination::with_others(&args.server)?;
    let spec = setup::fleet_spec(&args.fleet, &args.server)?;
    let outputs = setup::outputs(&args.output)?;
    let (endpoint, tls_discovery) = destination.choose_endpoint()?;
    let auditor = setup::auditor(&args.audit, endpoint);
    let mut report = setup::report(
        "audit",
        &args.output,
        &auditor.endpoint,
        &spec,
        &args.fleet.profile,
    );
    report.tls_discovery = tls_discovery;
    report.settings.other_servers = setup::addresses(&others);
    let progress = Progress::new(args.output.quiet);
    progress.note(&summary::headline(&report));
    let others = others
        .into_iter()
        .map(|one| setup::auditor(&args.audit, one));
    let auditors = Vec::from_iter([auditor].into_iter().chain(others));
    (auditors.iter()).try_for_each(|auditor| auditor.check_server(&spec))?;

    let interrupted = interrupt::install_handlers()?;
    let registered = |index| {
        Some(Identity {
            index,
            boot: args.waves,
            renames: 0,
        })
    };
    report.audit = audit_all(&auditors, &spec, &registered, progress, &interrupted);
    report.interrupted = interrupted.load(std::sync::atomic::Ordering::Relaxed);
    verdict::conclude(&mut report);
    outputs.write(&report, &[])?;
    Ok(report.passed)
}
