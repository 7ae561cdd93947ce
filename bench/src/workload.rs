//! The devices, and their messages, signed before any clock starts.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use hickory_proto::op::{Message, Query, ResponseCode};
use hickory_proto::rr::{Record, RecordType};
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use srp_loadgen::fleet::{Fleet, Update};

use crate::lab::Lab;

pub(crate) const ZONE: &str = "default.service.arpa.";
/// BIND refuses larger RRsets by default, and Knot slows down with their size.
pub(crate) const INSTANCES_PER_TYPE: u32 = 100;
const RAS_OPTION: u16 = 65053;

/// A message, and the rcode that it must get.
#[derive(Clone)]
pub(crate) struct Request {
    pub bytes: Vec<u8>,
    pub rcode: ResponseCode,
    /// The device that sends it, or that it asks for.
    pub device: u32,
}

pub(crate) struct Devices {
    pub count: u32,
    /// Each fleet holds `per_fleet` devices.
    fleets: Vec<Fleet>,
    per_fleet: u32,
}

impl Devices {
    /// Devices of one of the generator's profiles, all under the same service types.
    pub(crate) fn new(count: u32, profile: &str) -> Result<Self> {
        Self::from_seed(1, count, profile)
    }

    fn from_seed(seed: u64, count: u32, profile: &str) -> Result<Self> {
        Ok(Self {
            count,
            fleets: vec![fleet(seed, count, profile)?],
            per_fleet: count,
        })
    }

    /// Devices like those of the `single` profile, with [`INSTANCES_PER_TYPE`] to a service type.
    pub(crate) fn over_many_types(lab: &Lab, count: u32) -> Result<Self> {
        let dir = lab.scratch()?;
        let path = dir.path().join("profile.toml");
        let of_type = |number: u32| {
            let profile = include_str!("../../loadgen/profiles/single.toml");
            std::fs::write(&path, profile.replace("_matter", &format!("_t{number:05}")))?;
            fleet(number.into(), INSTANCES_PER_TYPE, &path.to_string_lossy())
        };
        let types = 0..count.div_ceil(INSTANCES_PER_TYPE);
        Ok(Self {
            count,
            fleets: types.map(of_type).collect::<Result<_>>()?,
            per_fleet: INSTANCES_PER_TYPE,
        })
    }

    /// Registrations of unknown hosts, with signatures that only a full verification shows to be
    /// bad.
    pub(crate) fn forgeries(count: u32) -> Result<Vec<Request>> {
        let mut forgeries = Self::from_seed(u64::MAX, count, "single")?.registrations();
        for forgery in &mut forgeries {
            *forgery.bytes.last_mut().context("an empty message")? ^= 1;
            forgery.rcode = ResponseCode::Refused;
        }
        Ok(forgeries)
    }

    fn locate(&self, device: u32) -> (&Fleet, u32) {
        let fleet = &self.fleets[(device / self.per_fleet) as usize];
        (fleet, device % self.per_fleet)
    }

    pub(crate) fn records(&self, device: u32, boot: u32) -> Vec<Record> {
        let (fleet, index) = self.locate(device);
        fleet.records(index, boot)
    }

    /// Signs an update for each pair of device and boot. A reboot has SRP-RAS, and a renewal does
    /// not. The message ID is the index in the list, so that the IDs in flight differ.
    fn signed(&self, boots: impl Iterator<Item = (u32, u32)>, renews: bool) -> Vec<Request> {
        let sign = |(place, (device, boot))| {
            let (fleet, index) = self.locate(device);
            let update = Update {
                index,
                boot,
                id: place as u16,
                remove_all: (boot > 0 && !renews).then_some(RAS_OPTION),
            };
            Request {
                bytes: fleet.sign(update),
                rcode: ResponseCode::NoError,
                device,
            }
        };
        boots.enumerate().map(sign).collect()
    }

    pub(crate) fn updates(&self, devices: impl Iterator<Item = u32>, boot: u32) -> Vec<Request> {
        self.signed(devices.map(|device| (device, boot)), false)
    }

    /// Every device's update for `boot`. Each boot has an order of its own.
    pub(crate) fn wave(&self, boot: u32) -> Vec<Request> {
        self.updates(self.in_order(boot.into()).into_iter(), boot)
    }

    /// Every device's renewal of the records that it has at `boot`, in the order of the next boot.
    pub(crate) fn renewals(&self, boot: u32) -> Vec<Request> {
        let order = self.in_order((boot + 1).into()).into_iter();
        self.signed(order.map(|device| (device, boot)), true)
    }

    pub(crate) fn registrations(&self) -> Vec<Request> {
        self.updates(0..self.count, 0)
    }

    /// `count` reboots, in waves over the whole fleet from boot 1 on.
    pub(crate) fn reboots(&self, count: usize) -> Vec<Request> {
        let order = self.shuffled();
        let wave = |boot| order.iter().map(move |&device| (device, boot));
        self.signed((1..).flat_map(wave).take(count), false)
    }

    /// The devices in a fixed random order. In the order of registration the server would read its
    /// memory in sequence, which is too cheap.
    pub(crate) fn shuffled(&self) -> Vec<u32> {
        self.in_order(1)
    }

    fn in_order(&self, seed: u64) -> Vec<u32> {
        let mut order: Vec<u32> = (0..self.count).collect();
        order.shuffle(&mut StdRng::seed_from_u64(seed));
        order
    }

    pub(crate) fn srv(&self, device: u32, boot: u32) -> Result<Record> {
        let srv = self.services(device, boot).next();
        srv.context("the profile has no service")
    }

    fn services(&self, device: u32, boot: u32) -> impl Iterator<Item = Record> + use<> {
        let records = self.records(device, boot).into_iter();
        records.filter(|record| record.record_type() == RecordType::SRV)
    }

    /// A query for each device's SRV record at boot 0, in random order, `passes` times over.
    pub(crate) fn srv_queries(&self, passes: usize) -> Result<Vec<Request>> {
        let query = |(place, &device): (usize, &u32)| {
            let question = Query::query(self.srv(device, 0)?.name, RecordType::SRV);
            let mut bytes = Message::query().add_query(question).to_vec()?;
            bytes[..2].copy_from_slice(&(place as u16).to_be_bytes());
            let rcode = ResponseCode::NoError;
            Ok(Request {
                bytes,
                rcode,
                device,
            })
        };
        let order = self.shuffled().repeat(passes);
        order.iter().enumerate().map(query).collect()
    }

    /// Checks by query that the first and the last device are at `boot`, and no longer at the one before.
    pub(crate) fn check_served(&self, server: SocketAddr, boot: u32) -> Result<()> {
        let is_served = |srv: &Record| -> Result<bool> {
            let answers = ask(server, Query::query(srv.name.clone(), RecordType::SRV))?;
            Ok(answers.iter().any(|answer| answer.data == srv.data))
        };
        for device in [0, self.count - 1] {
            let olds = self.services(device, boot.saturating_sub(1));
            for (new, old) in self.services(device, boot).zip(olds) {
                ensure!(is_served(&new)?, "{} is not served", new.name);
                let is_gone = old.name == new.name || !is_served(&old)?;
                ensure!(is_gone, "{} is still served", old.name);
            }
        }
        Ok(())
    }
}

fn fleet(seed: u64, count: u32, profile: &str) -> Result<Fleet> {
    Fleet::new(seed, count, profile, ZONE).map_err(|cause| anyhow!(cause))
}

/// The answer section of the reply to one query.
pub(crate) fn ask(server: SocketAddr, query: Query) -> Result<Vec<Record>> {
    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?;
    socket.connect(server)?;
    socket.set_read_timeout(Some(Duration::from_secs(2)))?;
    socket.send(&Message::query().add_query(query).to_vec()?)?;
    let mut reply = [0; 2048];
    let length = socket.recv(&mut reply).context("a query got no reply")?;
    Ok(Message::from_vec(&reply[..length])?.answers)
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn updates_differ_in_more_than_their_id_and_signature() {
        for profile in ["single", "matter", "operational"] {
            let devices = Devices::new(5, profile).unwrap();
            let all = [devices.registrations(), devices.reboots(12)].concat();
            let bodies: HashSet<_> = all
                .iter()
                .map(|update| &update.bytes[2..update.bytes.len() - 64])
                .collect();
            assert_eq!(bodies.len(), 17, "{profile}");
        }
    }
}
