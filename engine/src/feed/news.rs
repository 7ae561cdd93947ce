//! What a reader takes from the feed.

use std::collections::HashMap;
use std::sync::Arc;

use srp_registry::Host;

use crate::base::record::Folded;
use crate::settings::Settings;

/// Each kind holds whole transactions, and leads to exactly the zone of its version.
pub(crate) enum News {
    /// The reader is new or has fallen too far behind, and starts from these hosts of the registry.
    Restart {
        version: ZoneVersion,
        hosts: HashMap<Folded, Host>,
    },
    /// The hosts that have changed since the reader last looked, each once, by name.
    Changes {
        version: ZoneVersion,
        hosts: HashMap<Folded, HostChange>,
    },
}

/// An SOA serial, and the settings that shape the zone at it.
#[derive(Clone)]
pub(crate) struct ZoneVersion {
    pub serial: u32,
    pub settings: Arc<Settings>,
    /// Whether the last run served other records under this serial, because no new one could be stored.
    pub is_reused: bool,
}

/// `None` stands for a host that does not exist.
pub(crate) struct HostChange {
    /// The records that the reader last saw. A renewal may have moved their lease ends since.
    pub before: Option<Host>,
    pub after: Option<Host>,
}
