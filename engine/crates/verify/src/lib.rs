//! Batched SIG(0) signature verification for srp-engine.
//!
//! [`Verifier`] checks ECDSA P-256 signatures in batches and keeps tables for keys that it has
//! seen. [`verify_single`] checks one signature of any supported algorithm with aws-lc-rs.

mod batch;
mod cache;
mod huge_pages;
mod p256;
mod path;
mod saved;
mod sha256;
mod simd;
mod single;
mod verifier;

#[doc(hidden)]
pub use path::Path;
pub use saved::{SavedTable, TableSeal};
pub use sha256::sha256_each;
pub use single::{Algorithm, sha256, verify_single};
pub use verifier::{Choice, MAX_BATCH, P256Job, Stats, Verifier};
