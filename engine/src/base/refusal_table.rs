//! The latest refusal of each device. Unlike the log, it misses none for lack of time.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use srp_registry::{Millis, Refusal};
use srp_wire::{Name, NameBuf};

use super::config::Fingerprint;

/// A full table takes about 40 MiB, and 100 MiB if every name is as long as a name can be.
const MAX_DEVICES: usize = 131_072;

/// The names are full ones, in wire format. They are borrowed on the way into the table.
#[derive(Clone)]
pub(crate) struct Refused<N = Vec<u8>> {
    pub refusal: Refusal,
    pub at: Millis,
    pub source: SocketAddr,
    /// This and the key are what the message claims.
    pub device: N,
    pub key: Option<Fingerprint>,
    /// The name at fault. It is empty unless the refusal is about one.
    pub culprit: N,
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

/// Entries are overwritten in place, so a flood allocates nothing for a known device or in a full table.
struct Table {
    slots: Vec<Slot>,
    /// The position of each device's slot, by a keyed hash of the device.
    positions: HashMap<u64, usize>,
    by_reason: [Chain; Refusal::REASONS.len()],
    added: u64,
    forgotten: u64,
}

struct Slot {
    device: u64,
    /// A later refusal has a higher one.
    number: u64,
    refused: Arc<Refused>,
    older: Option<usize>,
    newer: Option<usize>,
}

/// The slots of one reason, linked in the order of their refusals.
#[derive(Clone, Copy, Default)]
struct Chain {
    oldest: Option<usize>,
    newest: Option<usize>,
    len: usize,
}

impl Default for RefusalTable {
    fn default() -> Self {
        Self::new(MAX_DEVICES)
    }
}

impl RefusalTable {
    fn new(max_devices: usize) -> Self {
        let table = Table {
            slots: Vec::new(),
            positions: HashMap::new(),
            by_reason: [Chain::default(); Refusal::REASONS.len()],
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
    pub(crate) fn add(&self, refused: &Refused<&[u8]>) {
        let mut name = NameBuf::join(&[Name::from_labels(refused.device)]).unwrap_or_default();
        name.fold_case();
        // Without a key, only the address tells two devices with one name apart.
        let address = refused.key.is_none().then(|| refused.source.ip());
        let device = (self.hasher).hash_one((name.as_name(), refused.key, address));
        let table = &mut *self.lock();
        let known = table.positions.get(&device).copied();
        let earlier_times = known.map_or(0, |position| table.slots[position].refused.times);
        let position = match known.or_else(|| table.forget_one(self.max_devices)) {
            Some(position) => {
                table.unlink(position);
                position
            }
            None => table.add_slot(refused),
        };
        table.positions.insert(device, position);
        table.added += 1;
        let slot = &mut table.slots[position];
        slot.device = device;
        slot.number = table.added;
        let entry = Arc::make_mut(&mut slot.refused);
        let buffers = [&mut entry.device, &mut entry.culprit].map(std::mem::take);
        *entry = refused.copied_into(buffers);
        entry.times += earlier_times;
        table.link(position);
    }

    /// Every entry, newest first, and how many were forgotten for lack of room.
    pub(crate) fn read(&self) -> (Vec<Arc<Refused>>, u64) {
        let table = self.lock();
        let mut all: Vec<_> = (table.slots.iter())
            .map(|slot| (slot.number, slot.refused.clone()))
            .collect();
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

impl Refused<&[u8]> {
    fn copied_into(&self, [mut device, mut culprit]: [Vec<u8>; 2]) -> Refused {
        self.device.clone_into(&mut device);
        self.culprit.clone_into(&mut culprit);
        Refused {
            refusal: self.refusal,
            at: self.at,
            source: self.source,
            device,
            key: self.key,
            culprit,
            rival: self.rival,
            times: self.times,
        }
    }
}

impl Table {
    /// In a full table, gives up a device and returns the position of its slot.
    fn forget_one(&mut self, max_devices: usize) -> Option<usize> {
        if self.slots.len() < max_devices {
            return None;
        }
        let position = self
            .by_reason
            .iter()
            .max_by_key(|chain| chain.len)?
            .oldest?;
        self.positions.remove(&self.slots[position].device);
        self.forgotten += 1;
        Some(position)
    }

    /// Returns the position of a new slot, which is in no chain yet.
    fn add_slot(&mut self, refused: &Refused<&[u8]>) -> usize {
        self.slots.push(Slot {
            device: 0,
            number: 0,
            refused: Arc::new(refused.copied_into(Default::default())),
            older: None,
            newer: None,
        });
        self.slots.len() - 1
    }

    fn unlink(&mut self, position: usize) {
        let Slot {
            older,
            newer,
            ref refused,
            ..
        } = self.slots[position];
        let chain = &mut self.by_reason[refused.refusal.position()];
        chain.len -= 1;
        match older {
            Some(older) => self.slots[older].newer = newer,
            None => chain.oldest = newer,
        }
        match newer {
            Some(newer) => self.slots[newer].older = older,
            None => chain.newest = older,
        }
    }

    fn link(&mut self, position: usize) {
        let slot = &mut self.slots[position];
        let chain = &mut self.by_reason[slot.refused.refusal.position()];
        chain.len += 1;
        slot.newer = None;
        slot.older = chain.newest.replace(position);
        match slot.older {
            Some(older) => self.slots[older].newer = Some(position),
            None => chain.oldest = Some(position),
        }
    }
}

#[test]
fn a_device_has_one_entry_and_a_flood_of_one_reason_displaces_no_other() {
    let table = RefusalTable::new(10);
    let add = |device: &str, refusal| {
        table.add(&Refused {
            refusal,
            at: 0,
            source: ([192, 0, 2, 1], 53).into(),
            device: device.as_bytes(),
            key: None,
            culprit: &[],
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

    // The oldest forger and one from the middle come again, so two others are the next to go.
    for device in ["forged91", "forged93", "new1", "new2"] {
        add(device, Refusal::BadSignature);
    }
    let (all, _) = table.read();
    let is_kept = |device: &str| all.iter().any(|one| one.device == device.as_bytes());
    let kept = ["forged91", "forged92", "forged93", "forged94", "forged95"].map(is_kept);
    assert_eq!(kept, [true, false, true, false, true]);
}
