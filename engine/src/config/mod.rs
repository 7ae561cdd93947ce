//! Settings: the file, the flags on top of it, and the form in which threads use them.

mod check;
mod discovery;
pub(crate) mod file;
#[cfg(test)]
mod sample;
mod settings;
mod source;
pub(crate) mod text;
pub(crate) mod values;

pub(crate) use file::Config;
pub(crate) use settings::{Endpoints, Settings};
pub(crate) use source::{first_flag_that_changes, load, load_noting_flags};
