//! Durable host records for srp-engine.
