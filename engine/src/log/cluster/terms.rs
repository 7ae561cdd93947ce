//! The settings that all engines of a cluster must share.

use srp_registry::replication::Terms;
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::base::config::Config;

/// Its layout is part of the log's format.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct StoredTerms {
    hosts: U64,
    record_bytes: U64,
    reservations_per_host: U32,
    replay_window: U32,
}

pub(crate) fn terms_of(config: &Config) -> Terms {
    Terms {
        hosts: config.limits.hosts as u64,
        record_bytes: (config.limits.records_mib as u64) << 20,
        reservations_per_host: config.limits.reservations_per_host as u32,
        replay_window: config.updates.replay_window.0,
    }
}

/// Each term under its configuration key.
pub(super) fn by_key(terms: Terms) -> [(&'static str, u64); 4] {
    [
        ("limits.hosts", terms.hosts),
        ("limits.records_mib", terms.record_bytes >> 20),
        (
            "limits.reservations_per_host",
            terms.reservations_per_host.into(),
        ),
        ("updates.replay_window", terms.replay_window.into()),
    ]
}

/// Names the first key whose value here is not the cluster's.
pub(super) fn disagreement(own: Terms, shared: Terms) -> Option<String> {
    let mut pairs = by_key(own).into_iter().zip(by_key(shared));
    let ((key, own), (_, shared)) = pairs.find(|(own, shared)| own != shared)?;
    Some(format!(
        "{key} is {own} here and {shared} in the cluster; set it to {shared}, or change the cluster's with `srp-engine cluster limits`"
    ))
}

impl From<Terms> for StoredTerms {
    fn from(terms: Terms) -> Self {
        Self {
            hosts: terms.hosts.into(),
            record_bytes: terms.record_bytes.into(),
            reservations_per_host: terms.reservations_per_host.into(),
            replay_window: terms.replay_window.into(),
        }
    }
}

impl From<StoredTerms> for Terms {
    fn from(stored: StoredTerms) -> Self {
        Self {
            hosts: stored.hosts.get(),
            record_bytes: stored.record_bytes.get(),
            reservations_per_host: stored.reservations_per_host.get(),
            replay_window: stored.replay_window.get(),
        }
    }
}
