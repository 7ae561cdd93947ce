//! The latest refusal of each device. Unlike the log, it misses none for lack of time.

use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, RandomState};
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use srp_registry::{Millis, Refusal};

use super::config::Fingerprint;

/// A full table takes about 40 MiB, and 100 MiB if every name is as long as a name can be.
const MAX_DEVICES: usize = 131_072;

/// The names are full ones, in wire format.
pub(crate) struct Refused {
    pub refusal: Refusal,
    pub at: Millis,
    pub source: SocketAddr,
    /// This and the key are what the message claims.
    pub device: Box<[u8]>,
    pub key: Option<Fingerprint>,
    /// The name at fault, if the refusal is about one.
    pub culprit: Option<Box<[u8]>>,
    /// The host on the LAN that holds that name by mDNS.
    pub rival: Option<IpAddr>,
    /// How often the device has been refused, for any reason.
    pub times: u64,
}

/// All threads share one.
pub(crate) struct RefusalTable {
    hasher: RandomState,
    max_devices: usize,
    table: Mutex<Table>,
}

struct Table {
    /// By a keyed hash of the device, each with its sequence number.
    devices: HashMap<u64, (u64, Arc<Refused>)>,
    /// For each reason, the devices by sequence number.
    by_reason: [BTreeMap<u64, u64>; Refusal::REASONS.len()],
    added: u64,
    forgotten: u64,
}

impl Default for RefusalTable {
    fn default() -> Self {
        Self::new(MAX_DEVICES)
    }
}

impl RefusalTable {
    fn new(max_devices: usize) -> Self {
        let table = Table {
            devices: HashMap::new(),
            by_reason: std::array::from_fn(|_| BTreeMap::new()),
            added: 0,
            forgotten: 0,
        };
        Self {
            hasher: RandomState::new(),
            max_devices,
            table: Mutex::new(table),
        }
    }

    /// A full table forgets the oldest entry of the commonest reason. So a flood of forgeries
    /// displaces only its own kind.
    pub(crate) fn add(&self, mut refused: Refused) {
        // Without a key, only the address tells two devices with one name apart.
        let address = refused.key.is_none().then(|| refused.source.ip());
        let device =
            (self.hasher).hash_one((refused.device.to_ascii_lowercase(), refused.key, address));
        let table = &mut *self.lock();
        if let Some((number, earlier)) = table.devices.remove(&device) {
            table.by_reason[earlier.refusal.position()].remove(&number);
            refused.times += earlier.times;
        } else if table.devices.len() >= self.max_devices
            && let Some(commonest) = table.by_reason.iter_mut().max_by_key(|all| all.len())
            && let Some((_, oldest)) = commonest.pop_first()
        {
            table.devices.remove(&oldest);
            table.forgotten += 1;
        }
        table.added += 1;
        table.by_reason[refused.refusal.position()].insert(table.added, device);
        table
            .devices
            .insert(device, (table.added, Arc::new(refused)));
    }

    /// Every entry, newest first, and how many were forgotten for lack of room.
    pub(crate) fn read(&self) -> (Vec<Arc<Refused>>, u64) {
        let table = self.lock();
        let mut all: Vec<_> = table.devices.values().cloned().collect();
        let forgotten = table.forgotten;
        drop(table);
        all.sort_unstable_by_key(|(number, _)| std::cmp::Reverse(*number));
        (
            all.into_iter().map(|(_, refused)| refused).collect(),
            forgotten,
        )
    }

    fn lock(&self) -> MutexGuard<'_, Table> {
        self.table.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[test]
fn a_device_has_one_entry_and_a_flood_of_one_reason_displaces_no_other() {
    let table = RefusalTable::new(10);
    let add = |device: &str, refusal| {
        table.add(Refused {
            refusal,
            at: 0,
            source: ([192, 0, 2, 1], 53).into(),
            device: device.as_bytes().into(),
            key: None,
            culprit: None,
            rival: None,
            times: 1,
        });
    };
    add("lamp", Refusal::Replay);
    add("LAMP", Refusal::NameHeld);
    (0..100).for_each(|number| add(&format!("forged{number}"), Refusal::BadSignature));
    let (all, forgotten) = table.read();
    assert_eq!((all.len(), forgotten), (10, 91));
    assert_eq!(*all[0].device, *b"forged99");
    assert_eq!((all[9].refusal, all[9].times), (Refusal::NameHeld, 2));
}
