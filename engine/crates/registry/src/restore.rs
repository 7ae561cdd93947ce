//! Puts stored hosts back into the registry.

use std::sync::atomic::Ordering::Relaxed;

use smallvec::SmallVec;

use crate::draft::Draft;
use crate::names::NameId;
use crate::prefetch::prefetch_hosts;
use crate::snapshot::Pin;
use crate::{Change, Host, Owner, Registry};

/// The cache misses of this many hosts overlap.
const RESTORED_TOGETHER: usize = 16;

impl Registry {
    /// Makes room for this many names of hosts that are about to be restored, so that no table
    /// grows step by step. [`HostView::name_count`] counts them.
    ///
    /// [`HostView::name_count`]: crate::HostView::name_count
    pub fn reserve_names(&self, count: usize) {
        self.names.reserve(count);
    }
}

impl Owner {
    /// Adds a stored host; `false` if another host already holds one of its names.
    #[must_use]
    pub fn restore(&mut self, host: Host) -> bool {
        self.restore_all(vec![host]).is_ok()
    }

    /// Adds stored hosts. It stops at the first that has a name which another host holds, and
    /// returns that one.
    pub fn restore_all(&mut self, hosts: Vec<Host>) -> Result<(), Host> {
        if self.timeline.has_earlier_runs() {
            self.originals.reserve(hosts.len());
        }
        let mut hosts = hosts.into_iter();
        let mut ids = Vec::new();
        while !hosts.as_slice().is_empty() {
            let together: SmallVec<[Host; RESTORED_TOGETHER]> =
                hosts.by_ref().take(RESTORED_TOGETHER).collect();
            prefetch_hosts(together.iter());
            ids.clear();
            let mut counts = SmallVec::<[usize; RESTORED_TOGETHER]>::new();
            for host in together.iter().map(Host::view) {
                let before = ids.len();
                let reserved = host.reserved_names();
                ids.extend(host.names_in_use().map(NameId::of));
                ids.extend(reserved.map(|(name, _)| NameId::of(name.as_name())));
                counts.push(ids.len() - before);
            }
            self.registry.names.prefetch_all(ids.iter().copied());
            let mut ids = ids.as_mut_slice();
            let pin = Pin::new();
            for (host, count) in together.into_iter().zip(counts) {
                self.restore_one(host, ids.split_off_mut(..count).unwrap_or_default(), &pin)?;
            }
        }
        Ok(())
    }

    fn restore_one(&mut self, host: Host, names: &mut [NameId], pin: &Pin) -> Result<(), Host> {
        let slot = self.new_slot();
        if !self.registry.names.claim_all(names, &slot) {
            return Err(host);
        }
        self.registry.totals.hosts.fetch_add(1, Relaxed);
        let (served, original) =
            Draft::apply_downtime(host, &self.timeline, self.now, &mut self.host_scratch);
        self.originals.set(&slot, original);
        let change = Change {
            before: None,
            after: Some(served),
            changes_records: true,
        };
        self.registry.totals.grow(change.growth(), usize::MAX);
        self.publish(&slot, change, pin);
        Ok(())
    }
}
