//! What a check of the configuration finds.

/// A bad setting.
pub(super) struct Fault {
    /// The keys involved, the likeliest culprit first.
    pub keys: Vec<&'static str>,
    pub problem: String,
}

pub(super) fn require(
    holds: bool,
    keys: &[&'static str],
    problem: impl Into<String>,
) -> Result<(), Fault> {
    if holds {
        Ok(())
    } else {
        Err(Fault {
            keys: keys.to_vec(),
            problem: problem.into(),
        })
    }
}
