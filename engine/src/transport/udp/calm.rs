//! Tells when a storm has passed, so that a shard can give back the memory that it took for it.

use srp_registry::Millis;

/// Devices send again after 1.8 s, so a shorter pause may be one between the bursts of a storm.
const CALM_MILLIS: Millis = 2000;

#[derive(Default)]
pub(super) struct Calm {
    last_behind: Option<Millis>,
}

impl Calm {
    pub(super) fn note_behind(&mut self, now: Millis) {
        self.last_behind = Some(now);
    }

    /// It is true once after each storm.
    pub(super) fn take_return(&mut self, now: Millis) -> bool {
        let is_long_ago = |then: &mut Millis| now.saturating_sub(*then) >= CALM_MILLIS;
        self.last_behind.take_if(is_long_ago).is_some()
    }
}

#[test]
fn calm_returns_once_after_each_storm() {
    let mut calm = Calm::default();
    assert!(!calm.take_return(0));
    calm.note_behind(1000);
    calm.note_behind(2800);
    let returns = [4799, 4800, 4801].map(|now| calm.take_return(now));
    assert_eq!(returns, [false, true, false]);
}
