//! The metrics page and the health route, over HTTP.

mod cluster;
mod families;
mod lan;
mod page;
mod process;
mod routes;

pub(crate) use routes::serve;
