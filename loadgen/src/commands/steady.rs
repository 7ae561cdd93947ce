//! `steady`: an open loop at a fixed rate.

use std::time::Duration;

use super::setup;
use crate::cli::SteadyArgs;
use crate::drive::{Pace, Plan};
use crate::error::Result;
use crate::time::nanoseconds;

pub(super) fn run(args: &SteadyArgs) -> Result<bool> {
    let mut session =
        setup::scenario("steady", &args.load, args.strategy, Duration::from_secs(10))?;
    if session.register_fleet("register")? {
        let pace = Pace::Rate {
            per_second: args.rate,
            duration: nanoseconds(args.duration),
        };
        session.run(Plan {
            name: "steady".to_owned(),
            work: args.work,
            pace,
            measured: true,
        })?;
        session.report.audit = session.audit();
    }
    session.total(|_| true);
    session.check_thresholds(&setup::thresholds(&args.thresholds));
    session.finish()
}
