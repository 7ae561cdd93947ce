//! Lets questions gather while a controller resolves a fleet.
//!
//! Waking up and sending a packet cost more than finding an answer, and on Wi-Fi a multicast packet
//! takes far more air time than its size suggests. Answers to gathered questions share both.

use std::time::Duration;

use srp_registry::Millis;

/// A resolver's own follow-up questions are fewer than this, so they start no nap.
const MIN_STREAK: u32 = 4;
/// A nap that gathers fewer answers has saved little, and its asker may be waiting for each.
const MIN_GATHERED: u64 = 3;
/// After such a nap there is no other for this long.
const RESPITE: Millis = 200;

#[derive(Default)]
pub(super) struct Gathering {
    last_answer: Millis,
    /// How many times in a row an answer has closely followed the one before.
    streak: u32,
    has_napped: bool,
    respite_ends: Millis,
}

impl Gathering {
    /// Takes how many questions the last read has had answered. Returns whether to nap for `nap`
    /// before the next read.
    pub(super) fn should_nap(&mut self, answered: u64, now: Millis, nap: Duration) -> bool {
        if self.has_napped && answered < MIN_GATHERED {
            self.respite_ends = now + RESPITE;
        }
        if answered > 0 {
            let gap = now.saturating_sub(std::mem::replace(&mut self.last_answer, now));
            let is_close = self.has_napped || Duration::from_millis(2 * gap) < nap;
            self.streak = if is_close {
                (self.streak + 1).min(MIN_STREAK)
            } else {
                0
            };
        }
        self.has_napped =
            answered > 0 && self.streak == MIN_STREAK && now >= self.respite_ends && !nap.is_zero();
        self.has_napped
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The times at which a nap begins, for reads that answer so many questions at these times.
    fn naps(nap_millis: u64, reads: impl IntoIterator<Item = (Millis, u64)>) -> Vec<Millis> {
        let mut gathering = Gathering::default();
        let nap = Duration::from_millis(nap_millis);
        let naps = (reads.into_iter())
            .filter(|&(now, answered)| gathering.should_nap(answered, 5000 + now, nap));
        naps.map(|(now, _)| now).collect()
    }

    fn one_every(gap: usize) -> impl Iterator<Item = (Millis, u64)> {
        (0..1000).step_by(gap).map(|now| (now, 1))
    }

    #[test]
    fn questions_that_come_singly_or_in_a_few_never_wait() {
        assert_eq!(naps(8, one_every(4)), [0; 0]);
        assert_eq!(naps(8, (0..100).map(|n| (n / 4 * 100 + n % 4, 1))), [0; 0]);
        assert_eq!(naps(8, (0..100).map(|now| (now, 0))), [0; 0]);
        assert_eq!(naps(0, one_every(1)), [0; 0]);
    }

    #[test]
    fn naps_go_on_for_as_long_as_they_gather() {
        let reads = one_every(2)
            .take(5)
            .chain([(16, 4), (24, 3), (32, 2), (33, 1)]);
        assert_eq!(naps(8, reads), [8, 16, 24]);
    }

    #[test]
    fn an_asker_who_waits_for_each_answer_meets_five_naps_a_second() {
        assert_eq!(naps(8, one_every(1)), [4, 205, 406, 607, 808]);
    }
}
