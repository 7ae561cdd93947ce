//! How a device that has rebooted gets rid of the services that it no longer remembers.

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub(crate) enum Strategy {
    /// One update with the SRP-RAS option
    Ras,
    /// Remove the host with lease 0, then register: RFC 9665 alone
    TwoStep,
    /// Just register, and leave stale services behind
    Naive,
    /// SRP-RAS, then two-step if the reply does not echo the option
    Auto,
}

/// One update of a strategy.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Step {
    #[default]
    Register,
    RegisterWithRas,
    RemoveHost,
}

impl Strategy {
    pub(crate) fn first_step(self) -> Step {
        match self {
            Self::Ras | Self::Auto => Step::RegisterWithRas,
            Self::TwoStep => Step::RemoveHost,
            Self::Naive => Step::Register,
        }
    }

    /// Whether a reply to `step`, whatever its rcode, makes the device fall back to the two-step
    /// strategy.
    pub(crate) fn falls_back(self, step: Step, echoed: bool) -> bool {
        self == Self::Auto && step == Step::RegisterWithRas && !echoed
    }
}
