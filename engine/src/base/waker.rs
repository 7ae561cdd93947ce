//! Wakes a thread that waits for packets, with a system call only if the thread is asleep.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::{AcqRel, Acquire};

use crossbeam::utils::CachePadded;
use nix::sys::eventfd::{EfdFlags, EventFd};

const AWAKE: u8 = 0;
/// Another thread has brought work since the owner last woke.
const NOTIFIED: u8 = 1;
const SLEEPING: u8 = 2;

/// One thread owns it and polls its file descriptor. Any thread may call [`Self::wake`].
pub(crate) struct Waker {
    state: CachePadded<AtomicU8>,
    event: EventFd,
}

impl Waker {
    pub(crate) fn new() -> io::Result<Self> {
        Ok(Self {
            state: CachePadded::new(AtomicU8::new(AWAKE)),
            event: EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?,
        })
    }

    /// Call this after giving the owner work.
    pub(crate) fn wake(&self) {
        if self.state.swap(NOTIFIED, AcqRel) == SLEEPING {
            let _ = self.event.write(1);
        }
    }

    /// The owner asks this before it blocks. `false` means that work has come meanwhile.
    pub(crate) fn may_sleep(&self) -> bool {
        let slept = self
            .state
            .compare_exchange(AWAKE, SLEEPING, AcqRel, Acquire);
        slept.is_ok()
    }

    /// The owner calls this before it looks for work, so that later work keeps it from sleeping.
    pub(crate) fn mark_awake(&self) {
        self.state.swap(AWAKE, AcqRel);
    }
}

impl AsFd for Waker {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.event.as_fd()
    }
}

#[test]
fn work_keeps_the_owner_from_sleeping_and_only_a_sleeper_gets_an_event() {
    let waker = Waker::new().unwrap();
    waker.wake();
    assert!(!waker.may_sleep() && waker.event.read().is_err());
    waker.mark_awake();
    assert!(waker.may_sleep());
    waker.wake();
    waker.wake();
    assert_eq!(waker.event.read(), Ok(1));
}
