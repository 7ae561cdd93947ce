//! Runs a node on a link, at a bounded rate and for a bounded time.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use serde::Serialize;

use super::node::Node;
use super::sockets::Link;
use crate::error::{Error, Result};
use crate::limits::MAX_OVERTIME_S;

/// How often a node is asked for packets while none arrives.
const TICK_MS: u8 = 5;
/// Packets that may leave together after a pause.
const BURST: f64 = 4.0;

pub(crate) struct Schedule {
    pub(crate) duration: Duration,
    /// Messages per second. One that goes to the groups of both IP versions counts once.
    pub(crate) rate: f64,
}

/// Counts of messages. Those heard include the node's own multicasts.
#[derive(Default, Serialize)]
pub(crate) struct Traffic {
    pub(crate) sent: u64,
    pub(crate) heard: u64,
}

/// A token bucket.
struct Pace {
    rate: f64,
    allowed: f64,
    counted_until: Duration,
}

impl Pace {
    fn allows_one(&mut self, now: Duration) -> bool {
        let earned = (now - self.counted_until).as_secs_f64() * self.rate;
        let most = BURST.max(self.rate * f64::from(TICK_MS) / 500.0);
        self.allowed = (self.allowed + earned).min(most);
        self.counted_until = now;
        self.allowed >= 1.0
    }
}

/// Runs `node` until it is done. `each_tick` can end its time early. It is an error if the kernel
/// takes none of the node's packets.
pub(crate) fn run(
    link: &mut Link,
    node: &mut dyn Node,
    schedule: &Schedule,
    mut each_tick: impl FnMut(&mut dyn Node) -> ControlFlow<()>,
) -> Result<Traffic> {
    let start = Instant::now();
    let mut pace = Pace {
        rate: schedule.rate,
        allowed: 1.0,
        counted_until: Duration::ZERO,
    };
    let mut traffic = Traffic::default();
    let mut failure = None;
    let mut stopped_at = None;
    while !node.is_done(start.elapsed()) {
        for packet in link.receive(TICK_MS).map_err(Error::during("receive"))? {
            traffic.heard += 1;
            node.hear(&packet, start.elapsed());
        }
        let now = start.elapsed();
        while pace.allows_one(now)
            && let Some(packet) = node.next_packet(start.elapsed())
        {
            pace.allowed -= 1.0;
            match link.send(packet) {
                Ok(()) => traffic.sent += 1,
                Err(error) => {
                    node.notes().add(format!("a packet was not sent: {error}"));
                    failure = Some(error);
                }
            }
        }
        let is_time_up = each_tick(node).is_break() || now >= schedule.duration;
        match stopped_at {
            None if is_time_up => {
                stopped_at = Some(now);
                node.stop(now);
            }
            Some(time) if (now - time).as_secs() >= MAX_OVERTIME_S => {
                let note = format!("ended {MAX_OVERTIME_S} s past the time, with work unfinished");
                node.notes().add(note);
                break;
            }
            _ => {}
        }
    }
    match failure {
        Some(error) if traffic.sent == 0 => Err(Error::during("send")(error)),
        _ => Ok(traffic),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pace_keeps_its_rate_and_saves_up_only_a_burst() {
        for (rate, pause_s, expected) in [(200.0, 0, 200), (200.0, 60, 204), (5000.0, 60, 5050)] {
            let mut pace = Pace {
                rate,
                allowed: 0.5,
                counted_until: Duration::ZERO,
            };
            let mut sent: i32 = 0;
            for tick in 0..=200 {
                while pace.allows_one(Duration::from_millis(pause_s * 1000 + tick * 5)) {
                    pace.allowed -= 1.0;
                    sent += 1;
                }
            }
            assert!((sent - expected).abs() <= 1, "{sent} at {rate}");
        }
    }
}
