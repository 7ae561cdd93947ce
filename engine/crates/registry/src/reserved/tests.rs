//! Series against a plain list of names.

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use srp_wire::NameBuf;

use super::*;

type List = Vec<(Vec<u8>, Millis)>;

fn series(mut bytes: &[u8]) -> impl Iterator<Item = Series<'_>> {
    std::iter::from_fn(move || Series::take(&mut bytes))
}

fn list(bytes: &[u8]) -> List {
    let entries = series(bytes).flat_map(Series::entries);
    entries
        .map(|entry| {
            (
                entry.name().unwrap().as_name().as_bytes().to_vec(),
                entry.key_end,
            )
        })
        .collect()
}

fn random_name(rng: &mut StdRng) -> NameBuf {
    let number: u16 = rng.random_range(0..600);
    let label = match rng.random_range(0..12) {
        0 => format!("{number:04x}"),
        1 => format!("{number:03X}"),
        2 => format!("G{number:03}"),
        3 => format!("{number:062X}"),
        _ => format!("{number:04X}"),
    };
    let service_type =
        ["_x._udp", "_X._udp", "_y._tcp"][rng.random_range(0..9usize).saturating_sub(6)];
    format!("{label}.{service_type}").parse().unwrap()
}

#[test]
fn edits_give_what_they_give_in_a_plain_list() {
    for seed in 0..40 {
        let mut rng = StdRng::seed_from_u64(seed);
        let (mut bytes, mut model) = (Vec::new(), List::new());
        let mut clock: Millis = [0, u32::MAX.into(), Millis::MAX - (1 << 44)][seed as usize % 3];
        for _ in 0..300 {
            let name = random_name(&mut rng);
            let name = name.as_name();
            let is_it = |held: &[u8]| Name::from_labels(held).matches(name);
            let found = series(&bytes).find_map(|series| series.find(name));
            let due = model.iter().find(|(held, _)| is_it(held));
            assert_eq!(
                found.map(|(_, end)| end),
                due.map(|(_, end)| *end),
                "seed {seed}"
            );

            let mut edited = Reservations::new(series(&bytes));
            edited.remove(name);
            model.retain(|(held, _)| !is_it(held));
            clock += rng.random_range(0..1u64 << [4, 4, 4, 32][seed as usize % 4]);
            let key_end = clock - rng.random_range(0..8u64).saturating_sub(6).min(clock);
            edited.push(name, key_end);
            model.push((name.as_bytes().to_vec(), key_end));

            let (mut taken, mut due) = (List::new(), List::new());
            let take = |name: Name<'_>, end| taken.push((name.as_bytes().to_vec(), end));
            if rng.random_range(0..20) == 0 {
                let next_end =
                    |end: Millis| (!end.is_multiple_of(7)).then(|| end + end / 64 % 2 * 99);
                edited.revise(next_end, take);
                due.extend(model.extract_if(.., |(_, end)| next_end(*end).is_none()));
                model
                    .iter_mut()
                    .for_each(|(_, end)| *end = next_end(*end).unwrap());
            } else {
                let count = model.len().saturating_sub(rng.random_range(20..60));
                edited.take_oldest(count, take);
                due.extend(model.drain(..count));
            }
            assert_eq!((taken, edited.len()), (due, model.len()), "seed {seed}");
            assert_eq!(edited.first_end(), model.iter().map(|(_, end)| *end).min());
            let mut next = Vec::new();
            edited.encode(&mut next);
            drop(edited);
            bytes = next;
            assert!(Series::are_well_formed(&bytes), "seed {seed}");
            assert_eq!(list(&bytes), model, "seed {seed}");
        }
    }
}

fn matter_names(count: u64) -> Vec<u8> {
    let name = |boot| {
        format!("{:016X}._matterc._udp", boot * 0x1234_5678_9abc)
            .parse()
            .unwrap()
    };
    let names: Vec<NameBuf> = (0..count).map(name).collect();
    let mut reservations = Reservations::default();
    for (boot, name) in (0..).zip(&names) {
        reservations.push(name.as_name(), boot * 60_000);
    }
    let mut bytes = Vec::new();
    reservations.encode(&mut bytes);
    bytes
}

#[test]
fn a_matter_name_takes_twelve_bytes_and_a_full_series_starts_another() {
    assert_eq!(matter_names(32).len(), matter_names(1).len() + 31 * 12);
    let bytes = matter_names(600);
    assert_eq!(
        Vec::from_iter(series(&bytes).map(|one| one.len())),
        [255, 255, 90]
    );
}

#[test]
fn damaged_bytes_are_refused_or_still_hold_instance_names() {
    let whole = matter_names(3);
    assert!((1..whole.len()).all(|len| !Series::are_well_formed(&whole[..len])));
    for at in 0..whole.len() {
        for value in 0..=u8::MAX {
            let mut bytes = whole.clone();
            bytes[at] = value;
            if Series::are_well_formed(&bytes) {
                let is_instance = |name| crate::NameKind::of(name) == crate::NameKind::Instance;
                assert!(
                    list(&bytes)
                        .iter()
                        .all(|(name, _)| is_instance(Name::from_labels(name)))
                );
            }
        }
    }
}
