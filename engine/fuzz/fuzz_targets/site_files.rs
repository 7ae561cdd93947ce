//! Any bytes as a zone file, a TSIG key file and a certificate file: each loads, or has an error.

#![no_main]

use srp_engine::fuzzing;

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    if let Some(zone) = fuzzing::zone_file(file) {
        assert!(
            zone.records()
                .all(|record| record.owner.as_name().is_well_formed())
        );
    }
    fuzzing::key_file(file);
    fuzzing::certificate_file(file);
});
