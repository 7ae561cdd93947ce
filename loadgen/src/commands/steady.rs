//! `steady`: an open loop at a fixed rate.

use std::time::Duration;

use super::setup;
use crate::cli::SteadyArgs;
use crate::error::Result;
use crate::load::{Pace, Plan};
use crate::time::nanoseconds;

pub(super) fn run(args: &SteadyArgs) -> Result<bool> {
    let mut scenario =
        setup::scenario("steady", &args.load, args.strategy, Duration::from_secs(10))?;
    if scenario.register_fleet("register")? {
        let pace = Pace::Rate {
            per_second: args.rate,
            duration: nanoseconds(args.duration),
        };
        scenario.run(Plan {
            name: "steady".to_owned(),
            work: args.work,
            pace,
            measured: true,
        })?;
        scenario.report.audit = scenario.audit();
    }
    scenario.sum_phases(|_| true);
    scenario.check_thresholds(&setup::thresholds(&args.thresholds));
    scenario.finish()
}
