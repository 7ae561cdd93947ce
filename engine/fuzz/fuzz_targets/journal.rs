//! A state directory of any bytes: it is refused untouched, or opens and goes on working.

#![no_main]

libfuzzer_sys::fuzz_target!(|files: &[u8]| {
    srp_store::simulation::open_arbitrary(files);
});
