//! The emulated devices without the network, for benchmarks that sign messages ahead of time or
//! send the same records to other servers. This is not a stable interface.

use hickory_proto::rr::{Name, Record};

use crate::device::fleet::{self, FleetSpec, Scratch};
use crate::device::message::{TTL_S, UpdateParams};
use crate::device::profile::Identity;
use crate::device::profile_file;
use crate::limits::MAX_DEVICES;

/// The devices that the command line makes from the same seed, profile and zone.
pub struct Fleet(fleet::Fleet);

/// One update of one device.
#[derive(Clone, Copy, Debug, Default)]
pub struct Update {
    /// The device, counted from 0.
    pub index: u32,
    /// 0 for the first registration, 1 after the first reboot.
    pub boot: u32,
    /// The DNS message ID. Updates that differ in it are distinct to a replay guard.
    pub id: u16,
    /// The SRP-RAS option code (65053 by default), to send that option.
    pub remove_all: Option<u16>,
}

impl Fleet {
    /// Derives the keys. `profile` is a built-in profile's name or a file's path.
    pub fn new(seed: u64, devices: u32, profile: &str, zone: &str) -> Result<Self, String> {
        let mut zone = Name::from_ascii(zone).map_err(|error| error.to_string())?;
        zone.set_fqdn(true);
        if devices > MAX_DEVICES {
            return Err(format!("a fleet has at most {MAX_DEVICES} devices"));
        }
        let spec = profile_file::load(profile)
            .and_then(|loaded| FleetSpec::new(seed, devices, zone, loaded, profile));
        spec.map(|spec| Self(fleet::Fleet::new(spec)))
            .map_err(|error| error.to_string())
    }

    /// The address, SRV, TXT and PTR records of a device at a boot.
    pub fn records(&self, index: u32, boot: u32) -> Vec<Record> {
        let mut description = Default::default();
        self.0.spec.describe(
            Identity {
                index,
                boot,
                renames: 0,
            },
            &mut description,
        );
        description
            .records(&self.0.spec.zone, TTL_S)
            .expect("the profile's names were checked")
    }

    /// The signed message, with a lease of 2 hours and a key lease of 14 days.
    ///
    /// # Panics
    /// If the device is not in the fleet.
    pub fn sign(&self, update: Update) -> Vec<u8> {
        let Update {
            index,
            boot,
            id,
            remove_all,
        } = update;
        assert!(
            index < self.0.spec.devices,
            "device {index} is not in the fleet"
        );
        let params = UpdateParams {
            id,
            lease_s: 7200,
            key_lease_s: 1_209_600,
            ras_code: remove_all,
        };
        self.0
            .update(
                Identity {
                    index,
                    boot,
                    renames: 0,
                },
                params,
                None,
                &mut Scratch::default(),
            )
            .to_vec()
    }
}
