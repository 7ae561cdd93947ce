//! The pointer that makes a change atomic: readers load it, and the owner swaps it.

#![allow(unsafe_code)]

use std::sync::atomic::Ordering;

use crossbeam::epoch::{self, Atomic, Guard, Owned, Shared};

use crate::Host;

/// The current state of one host, if it has one.
///
/// Invariant: the pointer is null or comes from `Owned::new`, and what it points
/// to is only destroyed through the default collector, after being swapped out.
#[derive(Default)]
pub(crate) struct Snapshot(Atomic<Host>);

impl Snapshot {
    /// The current state. It stays valid while `pin` lives, even if `self` is changed or dropped.
    pub(crate) fn load<'p>(&self, pin: &'p Pin) -> Option<&'p Host> {
        #[cfg(test)]
        crate::interleavings::load();
        // SAFETY: by the invariant the host is initialised (Acquire pairs with the
        // swap's Release), and is destroyed only once every thread that was pinned
        // before it was swapped out has let go. `Pin` is always such a real pin.
        unsafe { self.0.load(Ordering::Acquire, &pin.0).as_ref() }
    }

    /// Publishes the next state.
    pub(crate) fn store(&self, next: Option<Host>, pin: &Pin) {
        #[cfg(test)]
        crate::interleavings::step();
        self.replace(next, pin);
    }

    fn replace(&self, next: Option<Host>, Pin(guard): &Pin) {
        let next = next.map_or(Shared::null(), |host| Owned::new(host).into_shared(guard));
        let old = self.0.swap(next, Ordering::AcqRel, guard);
        if !old.is_null() {
            // SAFETY: the swap made `old` unreachable for later loads and gave it to this
            // call alone, so it is destroyed once. `Host` is `Send`, so any thread may do it.
            unsafe { guard.defer_destroy(old) };
        }
    }
}

impl Drop for Snapshot {
    fn drop(&mut self) {
        // Readers may still hold the host, so its destruction is deferred here too.
        self.replace(None, &Pin::new());
    }
}

/// An epoch pin, which keeps alive every host that this thread loads. It takes no lock and blocks
/// no writer.
pub(crate) struct Pin(Guard);

impl Pin {
    pub(crate) fn new() -> Self {
        Self(epoch::pin())
    }

    /// Frees the states that this thread has lately swapped out, unless a reader still has them.
    /// Otherwise they would wait for later swaps.
    pub(crate) fn free_swapped_out() {
        // Each flush advances the epoch once, and garbage must be two epochs old.
        (0..4).for_each(|_| epoch::pin().flush());
    }
}

/// Starts to load `lines` cache lines from `start` on, which need not be valid memory.
#[inline(always)]
pub(crate) fn prefetch(start: *const u8, lines: usize) {
    #[cfg(target_arch = "x86_64")]
    for line in 0..lines {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: every x86-64 CPU has SSE, and a prefetch of any address has no effect that the
        // program can see.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(start.wrapping_add(64 * line).cast()) };
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (start, lines);
}
