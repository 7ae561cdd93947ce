//! Reads a state directory without locking or changing it, however damaged it is.

use std::path::Path;
use std::sync::Arc;

use srp_registry::{Host, Owner, Registry};
use srp_store::{Examination, OpenError};

use super::load::decode;
use super::meta::Meta;

/// A running engine may compact its files while they are read. They are then read again, up to this often.
const MAX_READINGS: usize = 5;

pub(crate) struct Inspection {
    /// The hosts that are intact. No two hold the same name.
    pub hosts: Vec<Host>,
    /// The metadata of the last intact commit.
    pub(super) meta: Option<Meta>,
    pub examination: Examination,
}

impl Inspection {
    pub(crate) fn of(dir: &Path) -> Result<Self, OpenError> {
        for _ in 1..MAX_READINGS {
            match Self::read(dir) {
                Err(OpenError::Changing { .. }) => {}
                result => return result,
            }
        }
        Self::read(dir)
    }

    /// Whether there are hosts but no serial and clock to read them by.
    pub(crate) fn lacks_meta(&self) -> bool {
        let is_unwritten =
            self.hosts.is_empty() && (self.examination.meta.as_ref()).is_none_or(Vec::is_empty);
        self.meta.is_none() && !is_unwritten
    }

    /// Whether an engine would refuse to start on it.
    pub(crate) fn is_damaged(&self) -> bool {
        !self.examination.faults.is_empty() || self.lacks_meta()
    }

    fn read(dir: &Path) -> Result<Self, OpenError> {
        // The newest records come first, so of two that claim one name the later one keeps it.
        let mut claims = Owner::new(Arc::new(Registry::new(0)));
        let mut hosts = Vec::new();
        let examination = srp_store::examine(dir, |key, record| {
            let host = decode(key, record)?;
            if !claims.restore(host.clone()) {
                return Err("it holds a name that another host holds too".into());
            }
            hosts.push(host);
            Ok(())
        })?;
        Ok(Self {
            hosts,
            meta: examination.meta.as_deref().and_then(Meta::read),
            examination,
        })
    }
}
