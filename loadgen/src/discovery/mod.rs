//! What a client learns about a site: TLS endpoints, resolvers' properties, and the responders of a
//! service.

mod attributes;
pub(crate) mod browse;
pub(crate) mod brski;
pub(crate) mod lookup;
pub(crate) mod resinfo;
pub(crate) mod responder;
pub(crate) mod selection;
mod srv_order;
pub(crate) mod svcb;
pub(crate) mod upgrade;
