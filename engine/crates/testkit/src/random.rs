//! Random updates for property tests. They use so few names that they often conflict.

use std::ops::Range;

use rand::Rng;
use rand::seq::{IndexedRandom, SliceRandom};

use crate::{Service, Update};

/// Returns the seeds that a property test runs, which are `0..count` by default.
///
/// The variable `SEED=7` selects that seed alone, and `SEEDS=1000` replaces `count`.
pub fn seeds(count: u64) -> Range<u64> {
    let variable = |name| {
        let text = std::env::var(name).ok()?;
        Some(text.parse::<u64>().unwrap())
    };
    match variable("SEED") {
        Some(seed) => seed..seed + 1,
        None => 0..variable("SEEDS").unwrap_or(count),
    }
}

/// Returns the host names that random updates use. One has a dot in its label, and one has two labels.
pub fn host_names() -> Vec<String> {
    ["lamp", "lock", "Hall\\.way", "fan.floor"]
        .map(String::from)
        .into()
}

/// Returns the service instance names that random updates use.
pub fn instance_names() -> Vec<String> {
    let labels = ["one", "two", "Lamp\\032v1\\.2", "four"];
    ["_matter._tcp", "_hap._udp"]
        .iter()
        .flat_map(|parent| labels.map(|label| format!("{label}.{parent}")))
        .collect()
}

/// Makes a valid update that adds or removes up to three service instances.
pub fn random_update(rng: &mut impl Rng, id: u16) -> Update {
    let host = host_names().choose(rng).unwrap().clone();
    let mut update = Update {
        id,
        removes_all: rng.random_bool(0.3),
        ..Update::new(&in_any_case(rng, &host))
    };
    let leases = [
        (0, 0),
        (0, 100),
        (5, 10),
        (40, 40),
        (60, 200),
        (100, 150),
        (300, 900),
        (200_000, 2_000_000),
    ];
    (update.lease, update.key_lease) = *leases.choose(rng).unwrap();
    let mut addresses = ["fd00::1", "fd00::2", "fe80::1", "192.0.2.1"];
    addresses.shuffle(rng);
    update = update.addresses(&addresses[..rng.random_range(1..3)]);
    let mut names = instance_names();
    names.shuffle(rng);
    for name in &names[..*[0, 1, 1, 1, 2, 2, 3].choose(rng).unwrap()] {
        let name = in_any_case(rng, name);
        if rng.random_bool(0.25) {
            update.removed.push(name);
        } else {
            let subtypes = ["_a", "_B"]
                .into_iter()
                .filter(|_| rng.random_bool(0.3))
                .map(String::from)
                .collect();
            let txt = vec![format!("v={}", rng.random_range(0..2))];
            update.services.push(Service {
                name,
                port: rng.random_range(1..3),
                txt,
                subtypes,
            });
        }
    }
    update
}

/// Returns the name, one time in ten in upper case.
fn in_any_case(rng: &mut impl Rng, name: &str) -> String {
    if rng.random_bool(0.1) {
        name.to_uppercase()
    } else {
        name.into()
    }
}
