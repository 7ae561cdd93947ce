//! One read-only page for a browser. It has no script and loads nothing else.

mod page;
mod routes;

pub(crate) use routes::serve;
