//! `audit`: checks a server for the fleet of an earlier storm.

use super::route::Route;
use super::setup;
use crate::cli::AuditArgs;
use crate::device::profile::Identity;
use crate::error::Result;
use crate::interrupt;
use crate::progress::Progress;
use crate::report::{summary, verdict};

pub(super) fn run(args: &AuditArgs) -> Result<bool> {
    let route = Route::new(&args.server)?;
    let roster = setup::roster(&args.fleet, &args.server)?;
    let outputs = setup::outputs(&args.output)?;
    let (endpoint, tls_discovery) = route.follow()?;
    let auditor = setup::auditor(&args.audit, endpoint);
    let mut report = setup::report(
        "audit",
        &args.output,
        &auditor.endpoint,
        &roster,
        &args.fleet.profile,
    );
    report.tls_discovery = tls_discovery;
    let progress = Progress::new(args.output.quiet);
    progress.say(&summary::headline(&report));
    auditor.check_server(&roster)?;

    let interrupted = interrupt::install_handlers()?;
    let registered = |index| {
        Some(Identity {
            index,
            boot: args.waves,
            renames: 0,
        })
    };
    report.audit = auditor.run(&roster, &registered, progress, &interrupted);
    report.interrupted = interrupted.load(std::sync::atomic::Ordering::Relaxed);
    verdict::conclude(&mut report);
    outputs.write(&report, &[])?;
    Ok(report.passed)
}
