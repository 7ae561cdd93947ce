//! The cache's bookkeeping and policy, with made-up keys and tables.

use std::collections::HashSet;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::*;

fn key(number: usize) -> [u8; 64] {
    let mut key = [0; 64];
    key[56..].copy_from_slice(&(number as u64).to_be_bytes());
    key
}

/// Each block tells its key and its position.
fn table(key: &[u8; 64]) -> [Block; MAX_WIDTH] {
    std::array::from_fn(|position| {
        let mut block = Block::default();
        block[0].as_mut_bytes().copy_from_slice(key);
        block[1].as_mut_bytes()[0] = position as u8;
        block
    })
}

/// Updates the cache as a valid signature does, and returns whether the key had a table.
fn visit(cache: &mut Cache, number: usize) -> bool {
    let found = cache.find(&key(number)).filter(|&id| cache.width(id) > 0);
    if let Some(id) = found.or_else(|| cache.admit(&key(number))) {
        if found.is_none() {
            cache.set_table(id, &table(cache.key(id)));
        }
        cache.touch(id);
    }
    cache.expire(1);
    found.is_some()
}

fn hits(cache: &mut Cache, fleet: std::ops::Range<usize>) -> usize {
    fleet.filter(|&number| visit(cache, number)).count()
}

#[test]
fn blocks_have_one_owner_and_the_budget_holds() {
    let mut rng = StdRng::seed_from_u64(1);
    for slots in [0, 1, 2, 3, 5, 8, 37] {
        let budget = slots * SLOT_BYTES + 100;
        let mut cache = Cache::new(budget);
        for step in 0..10_000 {
            let number = step / 500 * 7 + rng.random_range(0..1 + step / 1000 % 3 * slots);
            match rng.random_range(0..10) {
                0 => cache
                    .admit(&key(number))
                    .into_iter()
                    .for_each(|id| cache.set_queued(id, true)),
                1 => {
                    let next = cache.next_queued().next();
                    assert_eq!(next.is_some(), cache.queued() > 0);
                    if let Some(id) = next {
                        cache.set_table(id, &table(cache.key(id)));
                    }
                }
                2 => cache
                    .find(&key(number))
                    .into_iter()
                    .for_each(|id| cache.remove(id)),
                3 if step % 100 == 0 => cache.mark_all_unsaved(),
                3 => cache
                    .next_unsaved()
                    .into_iter()
                    .for_each(|id| cache.mark_saved(id)),
                _ => _ = visit(&mut cache, number),
            }
            let entries =
                Vec::from_iter((0..cache.entries.len()).map(|index| cache.entries[index]));
            let mut blocks = Vec::new();
            for (index, entry) in entries.iter().enumerate() {
                assert_eq!(cache.find(&entry.key).map(|id| id.0), Some(index));
                let width = usize::from(entry.width);
                for i in (0..width).map(|i| i * MAX_WIDTH / width) {
                    let block = entry.blocks[i] as usize;
                    assert_eq!(cache.owners[block] as usize, index);
                    assert!(cache.blocks[block] == table(&entry.key)[i]);
                    blocks.push(block);
                }
            }
            let unsaved = entries
                .iter()
                .filter(|e| e.width > 0 && e.saved_in != cache.saving_round);
            assert_eq!(cache.unsaved_tables(), unsaved.count());
            assert_eq!(blocks.len(), cache.blocks.len());
            assert_eq!(blocks.iter().collect::<HashSet<_>>().len(), blocks.len());
            assert_eq!(
                cache.tables(),
                entries.iter().filter(|e| e.width > 0).count()
            );
            let waiting = entries.iter().filter(|entry| entry.queue_link != END);
            assert_eq!(cache.queued(), waiting.count());
            for (place, &index) in cache.queue.iter().enumerate() {
                assert_eq!(cache.entries[index as usize].queue_link as usize, place + 1);
            }
            assert!(cache.bytes() <= budget);
        }
    }
}

#[test]
fn a_fleet_that_fits_only_at_the_narrowest_width_always_hits() {
    let mut cache = Cache::new(1000 * SLOT_BYTES);
    assert_eq!(hits(&mut cache, 0..1000), 0);
    for _ in 0..10 {
        assert_eq!(hits(&mut cache, 0..1000), 1000);
        assert_eq!(cache.queued(), 0);
    }
}

#[test]
fn a_larger_fleet_that_comes_round_in_order_does_not_thrash() {
    for (fleet, warm_up) in [(1001, 1), (3000, 1), (10_000, 12), (30_000, 12)] {
        let mut cache = Cache::new(1000 * SLOT_BYTES);
        for _ in 0..warm_up {
            hits(&mut cache, 0..fleet);
        }
        let hits = hits(&mut cache, 0..fleet);
        assert!(hits >= 950, "{hits} hits in a fleet of {fleet}");
    }
}

#[test]
fn keys_that_are_gone_give_way_and_tables_widen_again() {
    let mut cache = Cache::new(1000 * SLOT_BYTES);
    hits(&mut cache, 0..1000);
    assert_eq!(
        hits(&mut cache, 5000..5100) + hits(&mut cache, 5000..5100),
        0
    );
    for _ in 0..50 {
        hits(&mut cache, 5000..5100);
    }
    assert_eq!(hits(&mut cache, 5000..5100), 100);
    for _ in 0..300 {
        hits(&mut cache, 5000..5100);
    }
    while let Some(id) = { cache.next_queued().next() } {
        cache.set_table(id, &table(cache.key(id)));
    }
    for number in 5000..5100 {
        assert_eq!(cache.width(cache.find(&key(number)).unwrap()), MAX_WIDTH);
    }
}

#[test]
fn nothing_expires_while_there_is_room() {
    let mut cache = Cache::new(1000 * SLOT_BYTES);
    hits(&mut cache, 0..100);
    cache.expire(1_000_000);
    assert_eq!(hits(&mut cache, 0..100), 100);
}

#[test]
fn keys_that_differ_in_any_byte_are_different() {
    // With one slot, every key falls into the same bucket.
    let mut cache = Cache::new(SLOT_BYTES);
    cache.admit(&[0; 64]).unwrap();
    for byte in 0..64 {
        let mut other = [0; 64];
        other[byte] = 1;
        assert!(cache.find(&other).is_none());
    }
}

#[test]
fn the_memory_of_keys_that_have_gone_is_unmapped() {
    let mut cache = Cache::new(64 << 20);
    hits(&mut cache, 0..10_000);
    assert_eq!(cache.blocks.segments(), 3);
    for number in (0..10_000).filter(|number| number % 100 != 0) {
        cache.remove(cache.find(&key(number)).unwrap());
    }
    assert_eq!((cache.blocks.segments(), cache.tables()), (1, 100));
    for number in (0..10_000).step_by(100) {
        let id = cache.find(&key(number)).unwrap();
        assert!(cache.table(id).map(|block| *block) == table(&key(number)));
        cache.remove(id);
    }
    assert_eq!(cache.blocks.segments() + cache.entries.segments(), 0);
}
