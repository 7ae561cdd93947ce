//! DNS names, records and replies as values and as text. Nothing here does I/O.

pub(crate) mod edns;
pub(crate) mod name;
pub(crate) mod presentation;
pub(crate) mod reply;
pub(crate) mod service_type;
