//! One datagram of any kind, parsed and answered.

#![no_main]

libfuzzer_sys::fuzz_target!(|datagram: &[u8]| {
    // No update is ever stored, so one registry serves every run.
    thread_local!(static HARNESS: std::cell::RefCell<srp_fuzz::Harness> = Default::default());
    HARNESS.with_borrow_mut(|harness| harness.receive(datagram, false));
});
