//! What one phase asks of the devices, and when.

/// What a device does when its turn comes.
#[derive(Clone, Copy, PartialEq, Debug, clap::ValueEnum)]
pub(crate) enum Work {
    /// Register the same services again
    Renew,
    /// Reboot, and register the next boot's services by --strategy
    Reboot,
}

/// When each device's turn comes.
#[derive(Clone, Copy)]
pub(crate) enum Pace {
    /// Once each, after a random delay, in `groups` that get power `group_gap` apart.
    Jitter {
        max: u64,
        groups: u32,
        group_gap: u64,
    },
    /// Once each, with this many devices at work at a time: a closed loop.
    Window(u32),
    /// At fixed intervals, whatever the server does: an open loop.
    Rate { per_second: f64, duration: u64 },
    /// Never: devices only renew their leases.
    Idle { duration: u64 },
}

pub(crate) struct Plan {
    pub(crate) name: String,
    pub(crate) work: Work,
    pub(crate) pace: Pace,
    /// False for set-up, which runs without the [`TrafficMix`] and stays out of the totals.
    pub(crate) measured: bool,
}
