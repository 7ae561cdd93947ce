//! Results: the saved form of a run, its verdict, and the ways to show it.

mod charts;
pub(crate) mod figures;
mod hdr;
pub(crate) mod html;
pub(crate) mod model;
pub(crate) mod output;
mod tables;
pub(crate) mod text;
pub(crate) mod units;
pub(crate) mod verdict;
