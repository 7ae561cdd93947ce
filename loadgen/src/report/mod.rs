//! Works out the figures and the verdict of a run, and shows them as text, HTML, CSV and
//! HdrHistogram files.

mod charts;
pub(crate) mod csv;
pub(crate) mod engine_log;
pub(crate) mod figures;
mod hdr;
pub(crate) mod html;

mod facts;
mod generator_limit;
mod notes;
pub(crate) mod outputs;
pub(crate) mod summary;
mod tables;
pub(crate) mod text;
pub(crate) mod thresholds;
pub(crate) mod verdict;

pub(crate) use crate::units;

#[cfg(test)]
mod tests;
