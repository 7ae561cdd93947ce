//! A stored host of any bytes: it is refused, or is served and expires like any other.

#![no_main]

libfuzzer_sys::fuzz_target!(|record: &[u8]| {
    let Some(host) = srp_registry::Host::decode(record) else {
        return;
    };
    let mut harness = srp_fuzz::Harness::default();
    if harness.owner.restore(host) {
        harness.wait(0);
        harness.check_hosts();
    }
    harness.check_all_expires();
});
