//! A sequence of messages with clock steps and failed commits between them.
//!
//! Each is two bytes of length, one byte that says what happens around it, and the message.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut harness = srp_fuzz::Harness::default();
    let mut rest = input;
    while let Some((&[high, low, event], tail)) = rest.split_first_chunk() {
        let (message, tail) = tail.split_at(tail.len().min(u16::from_be_bytes([high, low]).into()));
        harness.wait((1 << (event & 31)) - 1);
        harness.receive(message, event < 0xc0);
        harness.check_hosts();
        rest = tail;
    }
    harness.check_all_expires();
});
