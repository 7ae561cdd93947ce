//! How close `srp-loadgen capacity` comes to the rate of a server whose rate is known.

use anyhow::{Context, Result, anyhow, ensure};
use serde_json::Value;

use super::capacity_stand_in::{self, LONGEST_QUEUE};
use crate::lab::Lab;
use crate::process;
use crate::report::Target::AtMost;
use crate::report::Unit::Percent;
use crate::report::{Figure, Outcome, Row, grouped};

/// Updates per second. The search starts above the first two, and below the third.
const RATES: [u32; 3] = [200, 500, 1500];
/// A short queue holds the work of this share of a second.
const SHORT_QUEUE_DIVISOR: u32 = 20;

pub(super) fn accuracy(lab: &Lab) -> Result<Outcome> {
    let rows = RATES.iter().map(|&rate| {
        let found = search_four_ways(lab, rate)?;
        let errors = found.iter().map(|one| (one / f64::from(rate) - 1.0).abs());
        let worst = Figure::new(vec![100.0 * errors.fold(0.0, f64::max)]);
        let [short, short_lossy, long, long_lossy] = found.map(grouped);
        let label = format!("Error of `capacity` at {} a second", grouped(rate));
        let basis = format!(
            "the worst of {short} with a short queue and {long} with an unbounded one; \
             {short_lossy} and {long_lossy} with 0.5% loss"
        );
        let row = Row::new(label, worst, Percent).basis(basis);
        Ok(row.target(AtMost(10.0)))
    });
    Ok(Outcome::of(rows.collect::<Result<Vec<_>>>()?))
}

/// The searches run side by side, because each of them mostly waits.
fn search_four_ways(lab: &Lab, rate: u32) -> Result<[f64; 4]> {
    let short = rate / SHORT_QUEUE_DIVISOR;
    let cases = [
        (short, "0%"),
        (short, "0.5%"),
        (LONGEST_QUEUE, "0%"),
        (LONGEST_QUEUE, "0.5%"),
    ];
    std::thread::scope(|scope| {
        let threads =
            cases.map(|(queue, loss)| scope.spawn(move || search(lab, rate, queue, loss)));
        let mut found = [0.0; 4];
        for (rate, thread) in found.iter_mut().zip(threads) {
            *rate = thread.join().map_err(|_| anyhow!("a search panicked"))??;
        }
        Ok(found)
    })
}

fn search(lab: &Lab, rate: u32, queue_length: u32, loss: &str) -> Result<f64> {
    let dir = lab.scratch()?;
    let (_server, address) = capacity_stand_in::start(lab, rate, queue_length, dir.path())?;
    // A queue can grow for a whole trial and stay under this limit on latency.
    let flags = "capacity --max-p99 1s --devices 2000 --profile single --no-audit --quiet --json -";
    let output = process::pinned_own(lab.sender_core(), "loadgen")?
        .args(flags.split(' '))
        .args(["--server", &address.to_string(), "--loss", loss])
        .args(["--trial", &format!("{}s", lab.size.seconds)])
        .output()?;
    let report: Value = serde_json::from_slice(&output.stdout).unwrap_or_default();
    ensure!(
        report["capacity"]["bound"] != "generator",
        "the generator could not keep up with a server of {rate} a second; it needs a quiet core"
    );
    let found = report["capacity"]["rate"].as_f64();
    found.filter(|_| output.status.success()).with_context(|| {
        let complaint = String::from_utf8_lossy(&output.stderr);
        format!("the search failed: {}", complaint.trim())
    })
}
