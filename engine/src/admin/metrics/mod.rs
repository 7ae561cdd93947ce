//! The metrics page and the health route, over HTTP.

mod families;
mod http;
mod lan;
mod page;

pub(crate) use http::serve;
