//! The store against a map, under seeded crashes, I/O errors and a full disk.
//!
//! `SRP_STORE_SEED=N` replays one seed and prints its steps; `SRP_STORE_SEEDS=N` runs N seeds.

use std::sync::LazyLock;

use fastrand::Rng;
use srp_store::simulation::SimDisk;
use srp_store::{OpenError, Store};

use crate::{Edit, State, examine_simulated, key, open_simulated, put, segment};

const STEPS: usize = 400;

fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|text| text.parse().unwrap())
}

static REPLAYING: LazyLock<bool> = LazyLock::new(|| setting("SRP_STORE_SEED").is_some());

macro_rules! trace {
    ($($text:tt)*) => {
        if *REPLAYING {
            println!($($text)*);
        }
    };
}

/// How often the cases that matter came up, so that the test cannot pass by never meeting them.
#[derive(Default, Debug, PartialEq)]
struct Seen {
    commits: u64,
    full: u64,
    io_errors: u64,
    failed_opens: u64,
    doubt_kept: u64,
    doubt_lost: u64,
}

struct Run<'a> {
    random: Rng,
    disk: SimDisk,
    model: State,
    /// The states that a restart may find instead of the model. They come from a commit in doubt,
    /// or from one that a start found whole and could not yet sync, together with the state before
    /// it.
    possible: Vec<State>,
    error_rate: f64,
    limited: bool,
    hosts: usize,
    seen: &'a mut Seen,
}

impl Run<'_> {
    fn edits(&mut self) -> Vec<Edit> {
        let random = &mut self.random;
        let count = if random.u8(..10) == 0 {
            random.usize(..40)
        } else {
            random.usize(..4)
        };
        let delete_percent = if random.u8(..20) == 0 { 90 } else { 10 };
        let edit = |_| {
            let hosts = if random.bool() {
                self.hosts.min(3)
            } else {
                self.hosts
            };
            let bytes = if random.u8(..40) == 0 {
                random.usize(..3000)
            } else {
                random.usize(..200)
            };
            let host = random.usize(..hosts);
            if random.u8(..100) < delete_percent {
                (key(host), None)
            } else {
                put(host, random.usize(..), bytes)
            }
        };
        (0..count).map(edit).collect()
    }

    fn commit(&mut self, store: &mut Store, step: usize) {
        let edits = self.edits();
        let meta = step.to_string().into_bytes();
        let outcome = self.model.commit(store, &edits, &meta);
        let warning = store.take_warning();
        trace!(
            "{step}: {} changes: {outcome:?}, warning {warning:?}",
            edits.len()
        );
        let healthy = self.error_rate == 0.0 && !self.disk.is_halted();
        if let Some(warning) = warning.filter(|_| healthy) {
            assert!(
                self.limited && warning.is_disk_full(),
                "housekeeping failed on a sound disk: {warning}"
            );
        }
        match outcome {
            Ok(()) => {
                self.seen.commits += 1;
                self.possible.clear();
            }
            Err(error) => {
                assert!(
                    !healthy || (self.limited && error.is_disk_full()),
                    "failed on a sound disk: {error}"
                );
                assert!(!healthy || !store.in_doubt(), "in doubt on a sound disk");
                *(if error.is_disk_full() {
                    &mut self.seen.full
                } else {
                    &mut self.seen.io_errors
                }) += 1;
                if store.in_doubt() {
                    let mut with_commit = self.model.clone();
                    with_commit.apply(&edits, &meta);
                    self.possible.push(with_commit);
                } else {
                    // Only a state from before an unsynced start may remain.
                    let step_of =
                        |state: &State| String::from_utf8_lossy(&state.meta).parse::<usize>().ok();
                    self.possible
                        .retain(|state| step_of(state) < step_of(&self.model));
                }
            }
        }
    }

    fn restart(&mut self, old: Option<Store>) -> Store {
        let how = self.random.u8(..4);
        trace!(
            "restart by {}",
            ["shutdown", "kill", "power loss", "power loss"][usize::from(how)]
        );
        let mut old = old;
        if how == 0 {
            old = None;
        }
        if how < 2 {
            self.disk.kill()
        } else {
            self.disk.power_loss()
        }
        drop(old);

        if self.random.u8(..4) == 0 {
            self.disk.halt_after(self.random.u32(..30));
        }
        match open_simulated(&self.disk) {
            Ok((mut store, found)) => {
                if found != self.model {
                    assert!(
                        self.possible.contains(&found),
                        "found {found:?}, expected {:?}",
                        self.model
                    );
                    self.seen.doubt_kept += 1;
                    self.possible
                        .push(std::mem::replace(&mut self.model, found));
                } else if !self.possible.is_empty() {
                    self.seen.doubt_lost += 1;
                }
                if store.take_warning().is_none() {
                    self.possible.clear();
                }
                store
            }
            Err(OpenError::Io { .. }) if self.error_rate > 0.0 || self.disk.is_halted() => {
                self.seen.failed_opens += 1;
                if self.random.bool() {
                    self.set_error_rate(0.0);
                }
                self.restart(None)
            }
            Err(error) => panic!("{error}"),
        }
    }

    fn set_error_rate(&mut self, rate: f64) {
        trace!("error rate {rate}");
        self.error_rate = rate;
        self.disk.set_error_rate(rate);
    }

    fn set_free_bytes(&mut self, free: Option<u64>) {
        trace!("free bytes {free:?}");
        self.limited = free.is_some();
        self.disk
            .set_capacity(free.map(|free| self.disk.used_bytes() + free));
        self.disk.hide_capacity(self.random.u8(..4) == 0);
    }
}

fn simulate(seed: u64, seen: &mut Seen) -> SimDisk {
    let mut random = Rng::with_seed(seed);
    let disk = SimDisk::new(random.u64(..));
    let hosts = [2, 30, 200][random.usize(..3)];
    let (model, possible) = Default::default();
    let mut run = Run {
        random,
        disk,
        model,
        possible,
        error_rate: 0.0,
        limited: false,
        hosts,
        seen,
    };
    let mut store = run.restart(None);
    for step in 0..STEPS {
        let operations = run.random.u32(..25);
        let free = run.random.u64(..10_000);
        match run.random.u8(..100) {
            _ if run.disk.is_halted() => store = run.restart(Some(store)),
            0..3 => store = run.restart(Some(store)),
            3..9 => run.disk.halt_after(operations),
            9..11 => run.set_error_rate(0.05),
            11 => run.set_error_rate(0.4),
            12..17 => run.set_error_rate(0.0),
            17..19 => run.set_free_bytes(Some(free)),
            19..22 => run.set_free_bytes(None),
            _ => run.commit(&mut store, step),
        }
    }
    run.restart(Some(store));
    run.disk
}

#[test]
fn store_matches_a_map_under_faults() {
    if let Some(seed) = setting("SRP_STORE_SEED") {
        simulate(seed, &mut Seen::default());
        return;
    }
    let mut seen = Seen::default();
    for seed in 0..setting("SRP_STORE_SEEDS").unwrap_or(150) {
        let outcome =
            std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| simulate(seed, &mut seen)));
        assert!(
            outcome.is_ok(),
            "replay with SRP_STORE_SEED={seed} cargo test -p srp-store under_faults"
        );
    }
    println!("{seen:?}");
    let Seen {
        commits,
        full,
        io_errors,
        failed_opens,
        doubt_kept,
        doubt_lost,
    } = seen;
    assert!(
        [
            commits,
            full,
            io_errors,
            failed_opens,
            doubt_kept,
            doubt_lost
        ]
        .iter()
        .all(|&count| count > 20),
        "{seen:?}"
    );
}

/// A truncation whose sync failed looks done to the next process, but is not on the disk.
#[test]
fn a_start_does_not_trust_the_length_that_it_sees() {
    // A few of these seeds make the failed commit durable and then lose its truncation.
    for seed in 0..1000 {
        let disk = SimDisk::new(seed);
        let (mut store, mut model) = open_simulated(&disk).unwrap();
        disk.set_error_rate(0.5);
        let _ = model.commit(&mut store, &[put(0, 1, 9)], b"in doubt");
        disk.kill();
        disk.set_error_rate(0.0);
        let (_store, found) = open_simulated(&disk).unwrap();
        disk.power_loss();
        assert_eq!(open_simulated(&disk).unwrap().1, found, "seed {seed}");
    }
}

#[test]
fn a_seed_replays_to_the_byte() {
    let mut first = Seen::default();
    let mut second = Seen::default();
    assert!(simulate(5, &mut first).files() == simulate(5, &mut second).files());
    assert_eq!(first, second);
}

/// The random runs only sample crash points. This test tries every one, from creation through rolls
/// and removals.
#[test]
fn a_power_loss_at_every_operation_keeps_what_was_acknowledged() {
    for operations in 0.. {
        let disk = SimDisk::new(operations.into());
        disk.halt_after(operations);
        let mut model = State::default();
        let mut interrupted = State::default();
        if let Ok((mut store, _)) = open_simulated(&disk) {
            for n in 0..40 {
                let edits = [put(n % 7, n, 400), (key((n + 3) % 11), None)];
                interrupted.apply(&edits, &[n as u8]);
                if model.commit(&mut store, &edits, &[n as u8]).is_err() {
                    break;
                }
            }
        }
        if !disk.is_halted() {
            let files = disk.files();
            assert!(
                !files.contains_key(&segment(1)) && !files.contains_key(&segment(2)),
                "no segments were removed"
            );
            return;
        }
        disk.power_loss();
        let has_store = disk.files().contains_key(crate::MANIFEST);
        let examined = has_store.then(|| examine_simulated(&disk));
        let (_, found) = open_simulated(&disk).unwrap();
        if let Some((examination, records)) = examined {
            assert!(
                examination.faults.is_empty() && records == found.records,
                "{examination:?}"
            );
        }
        assert!(
            found == model || found == interrupted,
            "after {operations} operations: {found:?}"
        );
    }
}
