//! Time, as the caller supplies it.

/// Milliseconds on the engine's own clock, which never steps. Leases end on it.
pub type Millis = u64;

/// The present on both clocks.
#[derive(Clone, Copy, Debug)]
pub struct Now {
    /// For leases and the replay guard.
    pub engine: Millis,
    /// The wall clock in Unix seconds modulo 2³², for signature times only.
    pub unix: u32,
}

impl Now {
    pub(crate) fn after(self, seconds: u32) -> Millis {
        self.engine.saturating_add(u64::from(seconds) * 1000)
    }
}

/// Serial number arithmetic (RFC 1982), which signature times use.
pub(crate) fn is_before(earlier: u32, later: u32) -> bool {
    (later.wrapping_sub(earlier) as i32) > 0
}
