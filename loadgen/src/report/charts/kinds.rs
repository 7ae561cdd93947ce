//! The title and axes of each kind of chart, and the sentence that says how to read it.

use super::plot::{Axis, Scale};
use crate::units;

pub(crate) struct Kind {
    pub(crate) title: &'static str,
    pub(crate) reading: &'static str,
    pub(crate) x: Axis,
    pub(crate) y: Axis,
}

const LATENCY: Axis = Axis {
    title: "Latency, logarithmic",
    scale: Scale::Logarithmic,
    label: |microseconds| units::seconds(microseconds / 1e6),
};
const TIME: Axis = Axis {
    title: "Time since the load began",
    scale: Scale::Linear,
    label: units::seconds,
};
const RATE: Axis = Axis {
    title: "Updates per second",
    scale: Scale::Linear,
    label: short_rate,
};
const OFFERED: Axis = Axis {
    title: "Renewals or reboots offered per second",
    ..RATE
};
const NINES: Axis = Axis {
    title: "Percentile of updates",
    scale: Scale::Whole,
    label: |nines| {
        format!(
            "{:.*}%",
            (nines as usize).saturating_sub(2),
            100.0 - 100.0 * 0.1f64.powf(nines)
        )
    },
};

/// Long labels would run into each other on a phone.
fn short(number: f64) -> String {
    match number {
        1e6.. => units::number(number / 1e6) + "M",
        1e3.. => units::number(number / 1e3) + "k",
        _ => units::number(number),
    }
}

fn short_rate(per_second: f64) -> String {
    short(per_second) + "/s"
}

pub(super) const BY_PERCENTILE: Kind = Kind {
    title: "Latency by percentile",
    reading: "The height at 99% is the latency that 99 in 100 updates stayed within, so a rise \
              at the right means that a few waited much longer than the rest.",
    x: NINES,
    y: LATENCY,
};

pub(super) const RATE_OVER_TIME: Kind = Kind {
    title: "Rate over time",
    reading: "Where the accepted line lies below the offered one, updates are waiting, refused \
              or lost.",
    x: TIME,
    y: RATE,
};

pub(super) const LATENCY_OVER_TIME: Kind = Kind {
    title: "Latency over time",
    reading: "Each point covers the updates that ended then: a steady climb is a growing queue, \
              and a spike is a stall or a round of retries.",
    x: TIME,
    y: LATENCY,
};

pub(super) const RECOVERY: Kind = Kind {
    title: "Recovery: share of the fleet registered",
    reading: "The sooner a line reaches 100%, the sooner all devices can be found; on a flat \
              stretch they are waiting for power, for the server or to retry.",
    x: Axis {
        title: "Time since the phase began",
        ..TIME
    },
    y: Axis {
        title: "Share of devices",
        scale: Scale::Linear,
        label: |percent| units::percent(percent / 100.0),
    },
};

pub(super) const HISTOGRAM: Kind = Kind {
    title: "Latency histogram",
    reading: "Each bar counts this phase's updates whose latency lay between its edges; further \
              right is slower.",
    x: LATENCY,
    y: Axis {
        title: "Updates",
        scale: Scale::Whole,
        label: short,
    },
};

pub(super) const CAPACITY_LATENCY: Kind = Kind {
    title: "Capacity: latency by offered rate",
    reading: "Each dot is one trial, and one whose p99 lies above the dashed line missed the \
              latency target.",
    x: OFFERED,
    y: LATENCY,
};

pub(super) const CAPACITY_RATE: Kind = Kind {
    title: "Capacity: accepted by offered rate",
    reading: "Each dot is one trial; where the accepted rate stops rising with the offered one, \
              the limit has been passed.",
    x: OFFERED,
    y: RATE,
};

pub(super) const RAMP_LATENCY: Kind = Kind {
    title: "Ramp: latency by offered rate",
    reading: "Each dot is one step; where the lines bend sharply upwards, updates have begun to \
              queue.",
    x: OFFERED,
    y: LATENCY,
};

pub(super) const RAMP_RATE: Kind = Kind {
    title: "Ramp: accepted by offered rate",
    reading: "Each dot is one step; where the accepted rate stops rising with the offered one, \
              the limit has been passed.",
    x: OFFERED,
    y: RATE,
};

pub(super) const ENGINE_BY_PERCENTILE: Kind = Kind {
    title: "Client and engine: latency by percentile",
    reading: "The gap between the client and the engine's total is time that the engine does not \
              see, such as the network and retries; the dashed lines are stages of that total.",
    x: NINES,
    y: LATENCY,
};

pub(super) const ENGINE_OVER_TIME: Kind = Kind {
    title: "Client and engine: latency over time",
    reading: "The engine gives one level for each of its intervals, so compare that with the \
              client's line over the same stretch.",
    x: TIME,
    y: LATENCY,
};
