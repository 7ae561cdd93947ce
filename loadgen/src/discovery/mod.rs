//! What a client learns from the DNS: TLS endpoints, resolvers' properties, and services.

mod attributes;
pub(crate) mod browse;
pub(crate) mod brski;
pub(crate) mod lookup;
pub(crate) mod resinfo;
pub(crate) mod srv_order;
pub(crate) mod svcb;
pub(crate) mod upgrade;
