//! The order in which to contact SRV targets (RFC 2782).

use rand::Rng;
use rand::seq::SliceRandom;

/// Sorts by rising priority. Within a priority, each place is drawn by weight from the targets
/// left.
pub(crate) fn order<T>(
    targets: &mut [T],
    priority_and_weight: impl Fn(&T) -> (u16, u16),
    rng: &mut impl Rng,
) {
    let priority = |target: &T| priority_and_weight(target).0;
    let weight = |target: &T| u64::from(priority_and_weight(target).1);
    targets.shuffle(rng);
    targets.sort_by_key(|target| (priority(target), weight(target) > 0));
    for group in targets.chunk_by_mut(|a, b| priority(a) == priority(b)) {
        for place in 0..group.len() {
            let left = &mut group[place..];
            // A draw of 0 gives the targets of weight 0 their small chance. If there are none, it
            // is left out, because it would only favour whichever target is first.
            let lowest = u64::from(weight(&left[0]) > 0);
            let draw = rng.random_range(lowest..=left.iter().map(weight).sum());
            let mut running_sum = 0;
            let chosen = left.iter().position(|target| {
                running_sum += weight(target);
                running_sum >= draw
            });
            // Unlike a swap, this keeps the targets with no weight in front.
            left[..=chosen.unwrap_or(0)].rotate_right(1);
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand::rngs::StdRng;

    /// How often each target comes first in 10,000 orders, all of which must follow the priorities.
    fn firsts<const N: usize>(targets: [(u16, u16); N]) -> [u32; N] {
        let mut rng = StdRng::seed_from_u64(1);
        let mut firsts = [0; N];
        for _ in 0..10_000 {
            let mut order: [usize; N] = std::array::from_fn(|index| index);
            super::order(&mut order, |&index| targets[index], &mut rng);
            assert!(order.is_sorted_by_key(|&index| targets[index].0));
            assert!((0..N).all(|index| order.contains(&index)));
            firsts[order[0]] += 1;
        }
        firsts
    }

    #[test]
    fn weights_share_the_first_place_within_the_lowest_priority() {
        let [backup, light, heavy] = firsts([(2, 65535), (1, 1), (1, 3)]);
        assert_eq!(backup, 0);
        assert!((2300..2700).contains(&light), "{light} against {heavy}");
    }

    #[test]
    fn no_weight_is_a_small_chance_beside_weights_and_an_even_one_without() {
        let [weightless, _] = firsts([(0, 0), (0, 99)]);
        assert!((50..150).contains(&weightless), "{weightless}");
        let shares = firsts([(0, 0); 4]);
        assert!(shares.iter().all(|share| (2300..2700).contains(share)));
    }
}
