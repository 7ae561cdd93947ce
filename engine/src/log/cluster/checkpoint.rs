//! The whole state at one position of the log, and its form in etcd.
//!
//! It is a stream of records, each with its length in four bytes before it: the head, the members,
//! the tombstones, and then each host. The stream is cut into chunks at any byte.

use srp_registry::Host;
use srp_registry::replication::Terms;
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::batch::Unreadable;
use super::members::Member;
use super::terms::StoredTerms;
use crate::base::clock::Reading;
use crate::log::journal::PlainState;

/// Its layout is part of the log's format. [`super::ledger::Ledger`] says what the fields mean.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct Head {
    pub position: U64,
    pub time: U64,
    pub last_clock: U64,
    pub last_wall: U64,
    pub silent_before: U64,
    pub serial: U32,
    pub terms: StoredTerms,
}

pub(crate) struct Checkpoint {
    pub(super) head: Head,
    pub(super) members: Vec<Member>,
    pub(super) tombstones: Vec<u8>,
    pub hosts: Vec<Host>,
}

/// Puts a checkpoint together from its chunks.
#[derive(Default)]
pub(crate) struct Reassembly {
    /// The start of a record that the next chunk continues.
    unread: Vec<u8>,
    /// The records before the hosts.
    leading: Vec<Vec<u8>>,
    hosts: Vec<Host>,
}

const LEADING_RECORDS: usize = 3;

impl Checkpoint {
    /// The state with which a cluster begins. The hosts' lease ends are on the clock of `start`.
    pub(crate) fn first(hosts: Vec<Host>, start: Reading, serial: u32, terms: Terms) -> Self {
        Self {
            head: Head {
                time: start.engine.into(),
                last_clock: start.engine.into(),
                last_wall: start.wall.into(),
                serial: serial.into(),
                terms: terms.into(),
                ..Head::new_zeroed()
            },
            members: Vec::new(),
            tombstones: Vec::new(),
            hosts,
        }
    }

    pub(crate) fn position(&self) -> u64 {
        self.head.position.get()
    }

    pub(crate) fn into_state(self) -> PlainState {
        PlainState {
            hosts: self.hosts,
            stopped_at: Reading {
                engine: self.head.last_clock.get(),
                wall: self.head.last_wall.get(),
            },
            serial: self.head.serial.get(),
        }
    }

    /// The stream, in chunks of `chunk_bytes` and a last one that may be shorter.
    pub(crate) fn chunks(&self, chunk_bytes: usize) -> impl Iterator<Item = Vec<u8>> {
        let leading: [&[u8]; LEADING_RECORDS] = [
            self.head.as_bytes(),
            self.members.as_bytes(),
            &self.tombstones,
        ];
        let mut records = (leading.into_iter()).chain(self.hosts.iter().map(Host::as_bytes));
        let mut stream = Vec::new();
        std::iter::from_fn(move || {
            stream.reserve(chunk_bytes);
            while stream.len() < chunk_bytes
                && let Some(record) = records.next()
            {
                stream.extend_from_slice(&(record.len() as u32).to_le_bytes());
                stream.extend_from_slice(record);
            }
            let rest = stream.split_off(chunk_bytes.min(stream.len()));
            Some(std::mem::replace(&mut stream, rest)).filter(|chunk| !chunk.is_empty())
        })
    }
}

impl Reassembly {
    pub(crate) fn push(&mut self, chunk: &[u8]) -> Result<(), Unreadable> {
        self.unread.extend_from_slice(chunk);
        let mut rest = self.unread.as_slice();
        while let Ok((len, after)) = U32::read_from_prefix(rest)
            && let Some((record, after)) = after.split_at_checked(len.get() as usize)
        {
            match self.leading.len() {
                ..LEADING_RECORDS => self.leading.push(record.into()),
                _ => (self.hosts).push(Host::decode(record).ok_or(Unreadable::Malformed)?),
            }
            rest = after;
        }
        self.unread.drain(..self.unread.len() - rest.len());
        Ok(())
    }

    pub(crate) fn finish(self) -> Result<Checkpoint, Unreadable> {
        let whole = || {
            let [head, members, tombstones] =
                <[_; LEADING_RECORDS]>::try_from(self.leading).ok()?;
            self.unread.is_empty().then_some(Checkpoint {
                head: Head::read_from_bytes(&head).ok()?,
                members: <[Member]>::ref_from_bytes(&members).ok()?.to_vec(),
                tombstones,
                hosts: self.hosts,
            })
        };
        whole().ok_or(Unreadable::Malformed)
    }
}
