//! The services and variations of BRSKI (draft-ietf-anima-brski-discovery), whatever carries them.

mod request;
mod service;
pub(crate) mod txt;
mod variation;

pub(crate) use self::request::Choices;
pub(crate) use self::service::{Protocol, Role, Service};
pub(crate) use self::variation::{Revision, Variation, Variations};
