//! The metrics page and the health route, over HTTP.

mod families;
mod http;
mod page;

pub(crate) use http::serve;
