//! Frees names for the operator, through the shards that own them.

use std::io;
use std::time::{Duration, Instant};

use srp_registry::Host;
use srp_wire::{Name, NameBuf};

use crate::admin::Monitor;
use crate::admin::listing::full_name;
use crate::base::Failure;
use crate::pipeline::{EvictionOutcome, Inboxes};

/// This many names are handed over together, so that they share a disk sync.
pub(super) const BATCH_NAMES: usize = 256;
/// A batch fails when none of its names has been freed for this long.
const TIME_LIMIT: Duration = Duration::from_secs(20);
const RETRY: Duration = Duration::from_millis(1);

pub(super) struct Evictor<'a> {
    pub monitor: &'a Monitor,
    pub inboxes: &'a Inboxes,
}

impl Evictor<'_> {
    /// Frees one batch of names. A name is left alone unless `is_meant` holds of its holder as that
    /// is then. `note` gets each freed name in full, once that is on disk.
    pub(super) fn evict(
        &self,
        mut names: Vec<NameBuf>,
        is_meant: impl Fn(Name<'_>, &Host) -> bool,
        mut note: impl FnMut(String) -> io::Result<()>,
    ) -> Result<(), Failure> {
        let settings = self.monitor.settings.load_full();
        let origin = settings.rules.zone.origin();
        let mut deadline = Instant::now() + TIME_LIMIT;
        let mut outcome = Ok(());
        while outcome.is_ok() && !names.is_empty() {
            let hand_over = |name: NameBuf| {
                let holder = self.monitor.registry.holder(name.as_name());
                let holder = holder.filter(|holder| is_meant(name.as_name(), holder))?;
                Some((
                    self.inboxes.evict(name.clone(), holder.clone()),
                    name,
                    holder,
                ))
            };
            let started: Vec<_> = std::mem::take(&mut names)
                .into_iter()
                .filter_map(hand_over)
                .collect();
            // Even after a failure the rest are waited for, so that each freed name is logged.
            for (done, name, holder) in started {
                let result = match done.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
                    Ok(EvictionOutcome::Done) => {
                        deadline = Instant::now() + TIME_LIMIT;
                        tracing::info!(name = %full_name(name.as_name(), origin), "evicted by the operator");
                        let mut freed = freed_with(name.as_name(), &holder).map(|one| full_name(one.as_name(), origin));
                        freed.try_for_each(&mut note).map_err(Failure::cannot("report an eviction"))
                    }
                    Ok(EvictionOutcome::TryAgain) if Instant::now() < deadline => {
                        names.push(name);
                        Ok(())
                    }
                    Ok(EvictionOutcome::StorageFailed) => Err(Failure::Run(
                        "storage is failing, so nothing was evicted but what is listed; see the engine's log".into(),
                    )),
                    _ => Err(Failure::Run(
                        "the engine has not confirmed the eviction; check with `srp-engine show`".into(),
                    )),
                };
                outcome = outcome.and(result);
            }
            if !names.is_empty() {
                std::thread::sleep(RETRY);
            }
        }
        outcome
    }
}

/// Evicting a host frees the names of its instances too.
pub(super) fn freed_with<'h>(name: Name<'h>, holder: &'h Host) -> impl Iterator<Item = NameBuf> {
    let host = holder.view();
    (host.held_names()).filter(move |held| host.name.matches(name) || held.as_name().matches(name))
}
