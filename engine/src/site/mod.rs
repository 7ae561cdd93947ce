//! The files that an operator writes, as values: the zone file, TSIG keys and certificates.

pub(crate) mod text;
pub(crate) mod tls;
pub(crate) mod tsig_keys;
mod zone_digest;
pub(crate) mod zone_file;

pub(crate) use zone_digest::zone_digest;
