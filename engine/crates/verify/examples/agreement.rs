//! Compares every path that this CPU runs with aws-lc-rs, on seeded valid and damaged signatures.
//!
//! `cargo run --release -p srp-verify --example agreement [SIGNATURES [SEED [PATH...]]]`
//!
//! Each path verifies each signature twice: as a new key, and with a saved table whose width changes
//! from round to round. Exit status: 0 if all agree, 1 if not, 2 for wrong usage.

#[path = "../tests/support/mod.rs"]
mod support;

use std::io::IsTerminal;
use std::process::ExitCode;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use srp_verify::{MAX_BATCH, Path};
use support::{Case, mixed, paths, verify, with_tables};

const ROUND: usize = 1000;

#[derive(Default)]
struct Tally {
    verdicts: usize,
    disagreements: usize,
    table_hits: u64,
    fallbacks: u64,
}

impl Tally {
    fn compare(&mut self, path: Path, width: usize, cases: &[Case], expected: &[bool], seed: u64) {
        let mut verifier = with_tables(path, cases, width);
        let mut sizes = StdRng::seed_from_u64(seed);
        let mut verdicts = Vec::new();
        while verdicts.len() < cases.len() {
            let rest = &cases[verdicts.len()..];
            let size = sizes.random_range(1..=MAX_BATCH).min(rest.len());
            verdicts.extend(verify(&mut verifier, &rest[..size]));
        }
        for ((case, verdict), expected) in cases.iter().zip(&verdicts).zip(expected) {
            if verdict != expected {
                self.disagreements += 1;
                println!(
                    "{}, width {width}, said {verdict} for {case:02x?}",
                    path.name()
                );
            }
        }
        self.verdicts += verdicts.len();
        self.table_hits += verifier.stats().table_hits;
        self.fallbacks += verifier.stats().fallbacks;
    }
}

fn arguments() -> Option<(usize, u64, Vec<Path>)> {
    let mut arguments = std::env::args().skip(1);
    let count = arguments
        .next()
        .map_or(Some(1_000_000), |text| text.parse().ok())?;
    let seed = arguments.next().map_or(Some(1), |text| text.parse().ok())?;
    let mut paths = paths("the comparison");
    let named = arguments.map(|name| paths.iter().copied().find(|path| path.name() == name));
    let named: Vec<Path> = named.collect::<Option<_>>()?;
    if !named.is_empty() {
        paths = named;
    }
    (count > 0).then_some((count, seed, paths))
}

fn main() -> ExitCode {
    let Some((count, seed, paths)) = arguments() else {
        eprintln!("usage: agreement [SIGNATURES [SEED [PATH...]]]");
        eprintln!(
            "PATH is one that this CPU runs of: {}",
            Path::ALL.map(Path::name).join(", ")
        );
        return ExitCode::from(2);
    };
    let mut rng = StdRng::seed_from_u64(seed);
    let mut tallies: Vec<_> = paths
        .into_iter()
        .map(|path| (path, Tally::default()))
        .collect();
    let mut valid = 0;
    for (round, start) in (0..count).step_by(ROUND).enumerate() {
        if std::io::stderr().is_terminal() {
            eprint!("{start} of {count}\r");
        }
        let cases = mixed(ROUND.min(count - start), &mut rng);
        let expected: Vec<bool> = cases.iter().map(Case::reference).collect();
        valid += expected.iter().filter(|&&valid| valid).count();
        let sizes = rng.random();
        for (path, tally) in &mut tallies {
            for width in [0, 1 << (round % 3)] {
                tally.compare(*path, width, &cases, &expected, sizes);
            }
        }
    }
    println!("{count} signatures from seed {seed}; aws-lc-rs accepts {valid}");
    for (
        path,
        Tally {
            verdicts,
            disagreements,
            table_hits,
            fallbacks,
        },
    ) in &tallies
    {
        println!(
            "{:12} {disagreements} disagreements in {verdicts} verdicts \
             ({table_hits} from tables, {fallbacks} left to aws-lc-rs)",
            path.name()
        );
    }
    ExitCode::from(u8::from(
        tallies.iter().any(|(_, tally)| tally.disagreements > 0),
    ))
}
