//! Counts open connections, in all and for each source address.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::base::config::Tcp;

#[derive(Default)]
pub(crate) struct Connections(Mutex<Open>);

#[derive(Default)]
struct Open {
    total: usize,
    by_source: HashMap<IpAddr, usize>,
}

/// One open connection counts against the limits until this is dropped.
pub(super) struct Permit(Arc<Connections>, IpAddr);

impl Connections {
    pub(crate) fn open(&self) -> usize {
        self.lock().total
    }

    /// A permit for a new connection, or the key of the limit that it would pass.
    pub(super) fn admit(
        self: &Arc<Self>,
        source: IpAddr,
        limits: &Tcp,
    ) -> Result<Permit, &'static str> {
        let mut open = self.lock();
        if open.total >= limits.max_connections {
            return Err("tcp.max_connections");
        }
        let of_source = open.by_source.entry(source).or_default();
        if *of_source >= limits.max_connections_per_source {
            return Err("tcp.max_connections_per_source");
        }
        *of_source += 1;
        open.total += 1;
        Ok(Permit(self.clone(), source))
    }

    fn lock(&self) -> MutexGuard<'_, Open> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let mut open = self.0.lock();
        open.total -= 1;
        if let Some(others @ 1..) = open.by_source.remove(&self.1).map(|count| count - 1) {
            open.by_source.insert(self.1, others);
        }
    }
}
