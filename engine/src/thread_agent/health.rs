//! Whether an engine counts as serving, from its answers round by round.
//!
//! Each change of the entry makes every device register again, so the verdict changes slowly.

/// This many rounds in a row with no answer end an engine's turn. An ordinary restart takes fewer.
const MISSES_TO_FALL: u32 = 5;
/// After a fall, an engine must answer for this many rounds in a row. Each further fall doubles that.
const FIRST_PROBATION_ROUNDS: u32 = 5;
const LONGEST_PROBATION_ROUNDS: u32 = 160;
/// Past falls are forgotten after an engine has been up for this many rounds.
const ROUNDS_TO_FORGIVE: u32 = 300;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Verdict {
    /// It has neither answered nor missed often enough to tell.
    #[default]
    Unknown,
    Up,
    Down,
}

#[derive(Default)]
pub(super) struct Health {
    verdict: Verdict,
    answers_in_a_row: u32,
    misses_in_a_row: u32,
    rounds_up: u32,
    /// This is 0 until the first fall, so that the first answer is enough.
    probation_rounds: u32,
}

impl Health {
    pub(super) fn verdict(&self) -> Verdict {
        self.verdict
    }

    /// How many rounds in a row a fallen engine must answer.
    pub(super) fn answers_needed(&self) -> u32 {
        self.probation_rounds.max(1)
    }

    /// Takes the result of one round, and returns the verdict if it has changed.
    pub(super) fn record(&mut self, has_answered: bool) -> Option<Verdict> {
        let before = self.verdict;
        (self.answers_in_a_row, self.misses_in_a_row) = match has_answered {
            true => (self.answers_in_a_row.saturating_add(1), 0),
            false => (0, self.misses_in_a_row.saturating_add(1)),
        };
        if self.answers_in_a_row >= self.answers_needed() {
            self.verdict = Verdict::Up;
        } else if self.misses_in_a_row >= MISSES_TO_FALL {
            self.verdict = Verdict::Down;
        }

        if self.verdict == Verdict::Up {
            self.rounds_up = self.rounds_up.saturating_add(1);
        } else if before == Verdict::Up {
            let is_forgiven = std::mem::take(&mut self.rounds_up) >= ROUNDS_TO_FORGIVE;
            let doubled = if is_forgiven {
                0
            } else {
                self.probation_rounds * 2
            };
            self.probation_rounds = doubled.clamp(FIRST_PROBATION_ROUNDS, LONGEST_PROBATION_ROUNDS);
        }
        (self.verdict != before).then_some(self.verdict)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many equal results it takes to change the verdict.
    fn rounds_to_change(health: &mut Health, has_answered: bool) -> Option<u32> {
        (1..1000).find(|_| health.record(has_answered).is_some())
    }

    #[test]
    fn an_engine_that_starts_late_is_up_at_its_first_answer() {
        let mut health = Health::default();
        assert_eq!(rounds_to_change(&mut health, false), Some(5));
        assert_eq!(health.verdict(), Verdict::Down);
        assert_eq!(health.record(true), Some(Verdict::Up));
    }

    #[test]
    fn scattered_misses_and_scattered_answers_change_nothing() {
        let mut health = Health::default();
        health.record(true);
        assert!((1..=100).all(|round| health.record(round % 5 == 0).is_none()));
        assert_eq!(rounds_to_change(&mut health, false), Some(5));
        assert!((1..=100).all(|round| health.record(round % 5 != 0).is_none()));
        assert_eq!(health.verdict(), Verdict::Down);
    }

    #[test]
    fn each_fall_doubles_the_probation_until_a_long_time_up() {
        let mut health = Health::default();
        health.record(true);
        let fall_and_rise = |health: &mut Health| {
            assert_eq!(rounds_to_change(health, false), Some(5));
            rounds_to_change(health, true).unwrap()
        };
        let probations = [(); 7].map(|()| fall_and_rise(&mut health));
        assert_eq!(probations, [5, 10, 20, 40, 80, 160, 160]);
        assert!((0..300).all(|_| health.record(true).is_none()));
        assert_eq!(fall_and_rise(&mut health), 5);
    }
}
