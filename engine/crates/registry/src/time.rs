//! Time, as the caller supplies it.

/// Milliseconds on the engine's own clock, which never steps. Lease ends are times on this clock.
pub type Millis = u64;

/// The current time on both clocks.
#[derive(Clone, Copy, Debug)]
pub struct Now {
    /// The engine's clock, for leases and the replay guard.
    pub engine: Millis,
    /// The wall clock in Unix seconds modulo 2³², for signature times only.
    pub unix: u32,
}

impl Now {
    pub(crate) fn after(self, seconds: u32) -> Millis {
        self.engine.saturating_add(u64::from(seconds) * 1000)
    }
}

/// Compares two signature times by serial number arithmetic (RFC 1982).
pub(crate) fn is_before(earlier: u32, later: u32) -> bool {
    (later.wrapping_sub(earlier) as i32) > 0
}
