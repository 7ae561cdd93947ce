//! `probe`: shows what each server supports.

mod examine;
mod findings;
mod registration;
mod text;

use std::sync::atomic::Ordering;

use self::findings::{Probe, Server};
use self::registration::TestRegistration;
use super::destination::{self, Destination};
use super::setup;
use crate::cli::ProbeArgs;
use crate::error::{Error, Result};
use crate::interrupt;
use crate::limits::MAX_PROBED;
use crate::output;

pub(super) fn run(args: &ProbeArgs) -> Result<bool> {
    setup::check_leases(&args.options)?;
    if args.server.len().max(args.resolver.len()) > MAX_PROBED {
        return Err(Error::Settings(format!(
            "--server and --resolver each take at most {MAX_PROBED} values"
        )));
    }
    let trust = destination::trust(&args.connection)?;
    let mut targets = Vec::new();
    for server in &args.server {
        let destination = Destination::to(server, &args.zone, &args.connection, trust.clone())?;
        targets.push((
            server,
            destination,
            TestRegistration::new(&args.zone, &args.options)?,
        ));
    }
    args.json
        .as_deref()
        .map_or(Ok(()), output::check_writable)?;

    // Ctrl-C takes effect between servers, so that no registration is left behind.
    let interrupted = interrupt::install_handlers()?;
    let mut servers = Vec::new();
    let mut resolvers = Vec::new();
    for (name, destination, test_registration) in targets {
        if interrupted.load(Ordering::Relaxed) {
            break;
        }
        let mut server = Server {
            server: name.clone(),
            ..Server::default()
        };
        if let Err(error) = server.examine(
            &args.zone,
            &args.resolver,
            &destination,
            test_registration,
            &mut resolvers,
        ) {
            server.failures.push(error.to_string());
        }
        servers.push(server);
    }
    servers.sort_by_key(|server| !server.resinfo.as_ref().is_some_and(|info| info.dnssecval));
    resolvers.sort_by_key(|resolver| !resolver.info.dnssecval);
    let interrupted = interrupted.load(Ordering::Relaxed);
    let probe = Probe {
        passed: !interrupted && servers.iter().all(|server| server.failures.is_empty()),
        servers,
        resolvers,
        interrupted,
    };
    output::show(&probe, &text::lines(&probe), args.json.as_deref())?;
    Ok(probe.passed)
}
