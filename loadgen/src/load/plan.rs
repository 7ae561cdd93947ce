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
    /// Each device has one turn, after a random delay. The `groups` get power `group_gap` apart.
    Jitter {
        max: u64,
        groups: u32,
        group_gap: u64,
    },
    /// A closed loop: each device has one turn, and this many turns are under way at a time.
    Window(u32),
    /// An open loop: turns come at fixed intervals, whatever the server does.
    Rate { per_second: f64, duration: u64 },
    /// There are no turns, and devices only renew their leases.
    Idle { duration: u64 },
}

pub(crate) struct Plan {
    pub(crate) name: String,
    pub(crate) work: Work,
    pub(crate) pace: Pace,
    /// This is false for a set-up phase, which runs without the traffic mix and stays out of the
    /// totals.
    pub(crate) measured: bool,
}
