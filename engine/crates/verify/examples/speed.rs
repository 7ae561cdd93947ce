//! CPU time per signature on each path, beside a bare aws-lc-rs loop in the same run.
//!
//! `cargo run --release -p srp-verify --example speed [KEYS [PATH]]`

#[path = "../tests/support/mod.rs"]
mod support;

use std::error::Error;
use std::hint::black_box;

use cpu_time::ThreadTime;
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use srp_verify::{MAX_BATCH, Path, Verifier, sha256};
use support::{Case, budget, finish_idle_work, fleet, paths};

const ROUNDS: usize = 5;
const BATCH_SIZES: [usize; 7] = [1, 2, 4, 8, 16, 32, 64];

/// Signatures in one round of a slow measurement.
const SAMPLE: usize = 512;

/// CPU microseconds for each of `count` items.
fn time(count: usize, work: impl FnOnce()) -> f64 {
    let start = ThreadTime::now();
    work();
    start.elapsed().as_secs_f64() * 1e6 / count as f64
}

fn time_batches(verifier: &mut Verifier, cases: &[Case], size: usize) -> f64 {
    let jobs: Vec<_> = cases.iter().map(Case::job).collect();
    let mut verdicts = [false; MAX_BATCH];
    time(jobs.len(), || {
        for batch in jobs.chunks(size) {
            verifier.verify_p256(batch, &mut verdicts);
            assert!(verdicts[..batch.len()].iter().all(|&valid| valid));
        }
    })
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn time_reference(cases: &[Case]) -> f64 {
    time(64, || assert!(cases[..64].iter().all(Case::reference)))
}

/// The median time, and the median ratio to aws-lc-rs measured just before each round.
fn cell(cases: &[Case], mut round: impl FnMut() -> f64) -> String {
    let rounds = (0..ROUNDS).map(|_| {
        let reference = time_reference(cases);
        let ours = round();
        (ours, reference / ours)
    });
    let (times, ratios) = rounds.unzip();
    format!("{:5.1} ({:4.1}×)", median(times), median(ratios))
}

fn row(label: &str, cases: &[Case], mut round: impl FnMut(usize) -> f64) {
    let cells = BATCH_SIZES.map(|size| cell(cases, || round(size)));
    println!("| {label:22} | {} |", cells.join(" | "));
}

fn measure(path: Path, cases: &[Case], rng: &mut StdRng) {
    let new = |bytes| Verifier::on_path(path, bytes).expect("this CPU runs the path");
    println!(
        "\n{}: µs per signature (speed against aws-lc-rs)\n",
        path.name()
    );
    let sizes = BATCH_SIZES.map(|size| format!("{size:13}"));
    println!("| {:22} | {} |", "Batch size", sizes.join(" | "));
    let sample = &cases[..SAMPLE];
    row("New key, cache off", cases, |size| {
        time_batches(&mut new(0), sample, size)
    });
    row("New key, table kept", cases, |size| {
        time_batches(&mut new(256 << 20), sample, size)
    });

    let mut shuffled = cases.to_vec();
    shuffled.shuffle(rng);
    let mut builds = Vec::new();
    for width in [4, 2, 1] {
        let expecting = |cases: &[Case]| {
            let mut verifier = new(budget(cases.len(), width));
            cases.iter().for_each(|case| verifier.expect_key(&case.key));
            verifier
        };
        let mut verifier = expecting(cases);
        finish_idle_work(&mut verifier);
        // Going round the whole fleet makes each table as cold as it would be in service.
        let mut samples = shuffled.chunks_exact(SAMPLE).cycle();
        row(&format!("Known key, {} B", width * 512), cases, |size| {
            time_batches(&mut verifier, samples.next().expect("a full sample"), size)
        });
        assert_eq!(verifier.stats().table_misses, 0);
        let build = cell(cases, || {
            let mut verifier = expecting(sample);
            time(SAMPLE, || finish_idle_work(&mut verifier))
        });
        builds.push(format!("{} B {build}", width * 512));
    }
    println!("\nOne table in idle time: {}", builds.join(", "));
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let keys = arguments.next().map_or(Ok(10_000), |text| text.parse());
    let keys = keys.map_err(|_| "usage: speed [KEYS [PATH]]")?.max(SAMPLE);
    let only = arguments.next();

    let start_up = time(1000, || drop(Verifier::on_path(Path::Portable, 0)));
    let mut rng = StdRng::seed_from_u64(1);
    let cases = fleet(keys, &mut rng);
    let reference = median((0..25).map(|_| time_reference(&cases)).collect());
    let parts: [&[u8]; 3] = [&[1; 18], &[2; 40], &[3; 442]];
    let hash = time(10_000, || {
        (0..10_000).for_each(|_| _ = black_box(sha256(black_box(&parts))))
    });
    println!("{keys} keys; aws-lc-rs verifies in {reference:.1} µs");
    println!("SHA-256 of 500 bytes: {hash:.2} µs; generator table: {start_up:.0} ms");

    for path in paths("the benchmark") {
        if only
            .as_ref()
            .map_or(path != Path::IfmaModel, |name| name == path.name())
        {
            measure(path, &cases, &mut rng);
        }
    }
    Ok(())
}
