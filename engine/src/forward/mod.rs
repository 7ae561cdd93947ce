//! Passes the queries for names outside the zone to the site's resolvers.
//!
//! Nothing is cached here, because the resolvers do that.

mod relay;
mod resolvers;
mod thread;

pub(crate) use thread::ForwardThread;
