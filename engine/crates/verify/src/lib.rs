//! Batched SIG(0) signature verification for srp-engine.
