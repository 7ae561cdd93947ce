//! A fleet: the keys and names that follow from a seed and a profile.

use hickory_proto::rr::Name;

use super::description::Description;
use super::fleet_keys::FleetKeys;
use super::message::{UpdateParams, Writer};
use super::profile::{Identity, Profile};
use crate::error::{Error, Result};
use crate::limits::MAX_UPDATE_BYTES;
use crate::seed::Seed;

/// Determines the names and records of a fleet. It holds no keys, because an audit needs none.
#[derive(Clone)]
pub(crate) struct FleetSpec {
    pub(crate) seed: u64,
    pub(crate) devices: u32,
    pub(crate) zone: Name,
    profile: Profile,
}

impl FleetSpec {
    /// Checks that the profile suits a fleet of this size. `profile_name` is only for error
    /// messages.
    pub(crate) fn new(
        seed: u64,
        devices: u32,
        zone: Name,
        profile: Profile,
        profile_name: &str,
    ) -> Result<Self> {
        let fault = |cause: String| Error::Settings(format!("profile {profile_name}: {cause}"));
        profile.check(&zone, devices).map_err(fault)?;
        let spec = Self {
            seed,
            devices,
            zone,
            profile,
        };
        match spec.update_bytes() {
            bytes if bytes > MAX_UPDATE_BYTES => Err(fault(format!(
                "an update would have {bytes} bytes; the limit is {MAX_UPDATE_BYTES}"
            ))),
            _ => Ok(spec),
        }
    }

    pub(crate) fn describe(&self, identity: Identity, out: &mut Description) {
        self.profile.describe(Seed::new(self.seed), identity, out);
    }

    /// The size of the largest update before any renaming.
    pub(crate) fn update_bytes(&self) -> usize {
        let mut device = Description::default();
        self.describe(self.spare(), &mut device);
        let params = UpdateParams {
            id: 0,
            lease_s: 1,
            key_lease_s: 1,
            ras_code: Some(0),
        };
        Writer::default()
            .update(&self.zone, &device, &[0; 64], params, |_| [0; 64])
            .len()
    }

    /// An extra device that takes no part in the load. It checks that the registrar answers, and it
    /// owns the name that conflicting updates claim.
    pub(crate) fn spare(&self) -> Identity {
        Identity {
            index: self.devices,
            ..Identity::default()
        }
    }
}

/// A fleet with its keys, which can sign updates.
pub(crate) struct Fleet {
    pub(crate) spec: FleetSpec,
    keys: FleetKeys,
}

/// A deliberate fault in an update.
#[derive(Clone, Copy, PartialEq, Debug)]
pub(crate) enum Flaw {
    /// The signature is well formed and in range, so that only a full verification rejects it.
    BadSignature,
    /// The update claims the host name of the spare device.
    Conflict,
}

/// Buffers for building messages. Each thread has its own.
#[derive(Default)]
pub(crate) struct Scratch {
    pub(crate) description: Description,
    pub(crate) writer: Writer,
}

impl Fleet {
    pub(crate) fn new(spec: FleetSpec) -> Self {
        Self {
            keys: FleetKeys::new(spec.seed, spec.devices + 1),
            spec,
        }
    }

    /// Writes and signs an update. The same arguments always give the same bytes.
    pub(crate) fn update<'a>(
        &self,
        identity: Identity,
        params: UpdateParams,
        flaw: Option<Flaw>,
        scratch: &'a mut Scratch,
    ) -> &'a [u8] {
        let Scratch {
            description,
            writer,
        } = scratch;
        let contested = (flaw == Some(Flaw::Conflict)).then(|| {
            self.spec.describe(self.spec.spare(), description);
            description.host.clone()
        });
        self.spec.describe(identity, description);
        if let Some(host) = contested {
            description.host = host;
        }
        writer.update(
            &self.spec.zone,
            description,
            self.keys.public(identity.index),
            params,
            |data| {
                let mut signature = self.keys.sign(identity.index, data);
                signature[63] ^= u8::from(flaw == Some(Flaw::BadSignature));
                signature
            },
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::device::profile_file;

    #[test]
    fn the_multi_fabric_update_nearly_fills_a_thread_packet() {
        let zone = Name::from_ascii("default.service.arpa.").unwrap();
        let bytes = FleetSpec::new(1, 1, zone, profile_file::load("multi-fabric").unwrap(), "")
            .unwrap()
            .update_bytes();
        assert!((1100..=1280 - 48).contains(&bytes), "{bytes}");
    }
}
