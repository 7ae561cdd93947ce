//! Reads an update section as the instructions of RFC 9665 §3.3.1, or refuses it.

use std::cmp::Ordering;
use std::net::{Ipv4Addr, Ipv6Addr};

use smallvec::SmallVec;
use srp_wire::{Name, NameBuf, PackedName, Record, class, rtype};
use zerocopy::IntoBytes;

use crate::instance::{InstanceHeader, LeaseEnds};
use crate::names::{NameId, NameKind, SUB};
use crate::update::not_zone_or;
use crate::{Key, Policy, Refusal, Rules, Update};

/// A Matter instance's name in the default zone fits.
const USUAL_NAME_BYTES: usize = 80;

/// A Host or Service Description Instruction: a name with "Delete All RRsets From A Name", and the
/// records then added to it.
pub(crate) struct Description<'a> {
    /// The name, including the zone.
    full_name: SmallVec<[u8; USUAL_NAME_BYTES]>,
    relative_len: usize,
    /// The [`PackedName::anchor`] of the name, and that of its parent.
    anchor: usize,
    parent_anchor: usize,
    pub id: NameId,
    /// The index of the first description whose name has the same parent.
    first_sibling: usize,
    is_host: bool,
    has_key: bool,
    srv: Option<Record<'a>>,
    txt_ttl: Option<u32>,
}

/// A Service Discovery Instruction.
struct Pointer<'a> {
    /// The index of the first description that has its service type.
    service_type: usize,
    /// The index of the description that it points to.
    description: usize,
    /// Its place among the update's PTR records.
    position: usize,
    /// The subtype's label, or `None` under the service type itself.
    subtype: Option<Name<'a>>,
    /// The TTL of an add, or `None` for a delete.
    ttl: Option<u32>,
}

impl Pointer<'_> {
    /// Orders by owner name, so that the records of an RRset are neighbours.
    fn cmp_owner(&self, other: &Self) -> Ordering {
        let label = |pointer: &Self| pointer.subtype.unwrap_or_default();
        (self.service_type.cmp(&other.service_type))
            .then_with(|| label(self).cmp_folded(label(other)))
    }
}

/// A valid SRP Update.
pub(crate) struct Instructions<'a> {
    origin: Name<'a>,
    descriptions: SmallVec<[Description<'a>; 4]>,
    /// The PTR records, with only the last instruction kept for each.
    pointers: SmallVec<[Pointer<'a>; 8]>,
    /// Each TXT record, as the index of its description and its data.
    txt: SmallVec<[(usize, &'a [u8]); 4]>,
    /// Usable addresses, sorted.
    pub a: SmallVec<[[u8; 4]; 4]>,
    pub aaaa: SmallVec<[[u8; 16]; 4]>,
    pub a_ttl: Option<u32>,
    pub aaaa_ttl: Option<u32>,
    /// The host's KEY record, whose flags are the ones to keep.
    pub key: Option<Key<'a>>,
}

/// An update whose instructions have been read. Reading several before staging any lets
/// [`Owner::warm`](crate::Owner::warm) fetch their hosts together.
pub struct ReadUpdate<'a> {
    pub(crate) update: Update<'a>,
    instructions: Instructions<'a>,
    outcome: Result<(), Refusal>,
}

impl<'a> ReadUpdate<'a> {
    /// A fault in the instructions is reported when the update is staged.
    #[inline]
    pub fn new(update: &Update<'a>, rules: &Rules) -> Self {
        let mut read = Self {
            update: *update,
            instructions: Instructions::new(update),
            outcome: Ok(()),
        };
        read.outcome = read.instructions.read(update, rules).map(drop);
        read
    }

    /// The instructions and the host's description, if they are valid.
    pub(crate) fn instructions(&self) -> Result<(&Instructions<'a>, &Description<'a>), Refusal> {
        self.outcome?;
        Ok((&self.instructions, self.instructions.host()?))
    }
}

impl Description<'_> {
    pub(crate) fn name(&self) -> Name<'_> {
        Name::from_labels(self.full_name.get(..self.relative_len).unwrap_or_default())
    }

    fn full_name(&self) -> Name<'_> {
        Name::from_labels(&self.full_name)
    }

    pub(crate) fn adds_service(&self) -> bool {
        self.srv.is_some()
    }
}

impl<'a> Instructions<'a> {
    pub(crate) fn new(update: &Update<'a>) -> Self {
        Self {
            origin: update.origin,
            descriptions: SmallVec::new(),
            pointers: SmallVec::new(),
            txt: SmallVec::new(),
            a: SmallVec::new(),
            aaaa: SmallVec::new(),
            a_ttl: None,
            aaaa_ttl: None,
            key: None,
        }
    }

    /// Validates the update section and returns the host's description. It fills `self` in place,
    /// which is too large to move cheaply.
    pub(crate) fn read(
        &mut self,
        update: &Update<'a>,
        rules: &Rules,
    ) -> Result<(&Self, &Description<'a>), Refusal> {
        self.read_records(update, rules)
            .map_err(|refusal| not_zone_or(&update.message, update.origin, refusal))?;
        Ok((self, self.host()?))
    }

    /// The descriptions of the host and of every instance.
    pub(crate) fn descriptions(&self) -> &[Description<'a>] {
        &self.descriptions
    }

    /// The descriptions of instances, added or removed.
    pub(crate) fn services(&self) -> impl Iterator<Item = &Description<'a>> {
        self.descriptions
            .iter()
            .filter(|description| !description.is_host)
    }

    /// Appends each added instance in the encoding that a host uses.
    pub(crate) fn encode_instances(
        &self,
        ends: LeaseEnds,
        lease: u32,
        policy: &Policy,
        out: &mut Vec<u8>,
    ) {
        for (index, description) in self.descriptions.iter().enumerate() {
            let Some(srv) = description.srv else { continue };
            let pointers = || {
                self.pointers
                    .iter()
                    .filter(|pointer| pointer.description == index)
            };
            let subtypes = || pointers().filter_map(|pointer| pointer.subtype);
            let txt = || {
                self.txt
                    .iter()
                    .filter(|(owner, _)| *owner == index)
                    .map(|(_, data)| *data)
            };
            let ttl = |asked: Option<u32>| policy.ttl(asked.unwrap_or_default(), lease).into();
            // The lengths fit in 16 bits: TXT data is shorter than its message, and
            // `resolve_pointers` bounds the subtypes.
            let header = InstanceHeader {
                numbers: srv.data.first_chunk().copied().unwrap_or_default(),
                srv_ttl: ttl(Some(srv.ttl)),
                txt_ttl: ttl(description.txt_ttl),
                ptr_ttl: ttl(pointers().filter_map(|pointer| pointer.ttl).min()),
                listed: pointers().any(|pointer| pointer.subtype.is_none()).into(),
                name_len: description.relative_len as u8,
                subtypes_len: (subtypes().map(Name::len).sum::<usize>() as u16).into(),
                txt_len: (txt().map(|data| 2 + data.len()).sum::<usize>() as u16).into(),
            };
            out.extend_from_slice(ends.as_bytes());
            out.extend_from_slice(header.as_bytes());
            out.extend_from_slice(description.name().as_bytes());
            subtypes().for_each(|subtype| out.extend_from_slice(subtype.as_bytes()));
            for data in txt() {
                out.extend_from_slice(&(data.len() as u16).to_le_bytes());
                out.extend_from_slice(data);
            }
        }
    }

    fn host(&self) -> Result<&Description<'a>, Refusal> {
        let mut hosts = self
            .descriptions
            .iter()
            .filter(|description| description.is_host);
        hosts
            .next()
            .filter(|_| hosts.next().is_none())
            .ok_or(Refusal::NotOneHost)
    }

    fn read_records(&mut self, update: &Update<'a>, rules: &Rules) -> Result<(), Refusal> {
        let first_key = update.key;
        // A PTR may come before the description that it points to.
        let mut pointers = SmallVec::<[Record<'a>; 8]>::new();
        for record in update.message.updates() {
            match (record.class, record.rtype) {
                (class::ANY, rtype::ANY) => self.add_description(record.owner, rules)?,
                (class::IN | class::NONE, rtype::PTR) => pointers.push(record),
                (class::IN, rtype::A | rtype::AAAA | rtype::SRV | rtype::TXT | rtype::KEY) => {
                    self.add_record(record, first_key)?
                }
                _ => return Err(Refusal::StrayRecord),
            }
        }
        self.check_descriptions(first_key)?;
        for record in &pointers {
            self.add_pointer(record, rules)?;
        }
        self.resolve_pointers()?;
        // With a fixed order, comparing bytes tells a refresh from a change.
        sort_unique(&mut self.a);
        sort_unique(&mut self.aaaa);
        sort_unique(&mut self.txt);
        if update.granted.lease > 0 && self.a.is_empty() && self.aaaa.is_empty() {
            return Err(Refusal::NoAddress);
        }
        Ok(())
    }

    fn add_description(&mut self, owner: PackedName<'a>, rules: &Rules) -> Result<(), Refusal> {
        // The bound allows an update to replace every service with another. It also caps the cost
        // of `find`.
        if self.descriptions.len() > 2 * rules.policy.limits.services_per_host {
            return Err(Refusal::TooManyServices);
        }
        let full_name = owner.unpack();
        let name = self.relative(&full_name, rules)?;
        let is_host = match NameKind::of(name) {
            NameKind::Host => true,
            NameKind::Instance => false,
            _ if name.is_empty() => return Err(Refusal::NameNotAllowed),
            _ => return Err(Refusal::NameShape),
        };
        let id = NameId::of(name);
        let relative_len = name.len();
        let anchor = owner.anchor();
        if self.descriptions.iter().any(|known| known.id == id) {
            return Err(Refusal::DeleteAllFirst);
        }
        let is_sibling = |known: &Description<'_>| known.name().parent().matches(name.parent());
        let first_sibling = self.descriptions.iter().position(is_sibling);
        self.descriptions.push(Description {
            first_sibling: first_sibling.unwrap_or(self.descriptions.len()),
            full_name: SmallVec::from_slice(full_name.as_name().as_bytes()),
            relative_len,
            anchor,
            parent_anchor: owner.parent().anchor(),
            id,
            is_host,
            has_key: false,
            srv: None,
            txt_ttl: None,
        });
        Ok(())
    }

    fn relative<'n>(&self, full_name: &'n NameBuf, rules: &Rules) -> Result<Name<'n>, Refusal> {
        let name = full_name
            .as_name()
            .relative_to(self.origin)
            .ok_or(Refusal::RecordOutsideZone)?;
        if name.len() > rules.zone.max_relative_bytes() {
            Err(Refusal::NameTooLong)
        } else {
            Ok(name)
        }
    }

    /// The index of a name's description. Clients compress names, so comparing anchors usually
    /// finds it without hashing.
    fn find(&self, name: PackedName<'_>) -> Option<usize> {
        let anchor = name.anchor();
        self.descriptions
            .iter()
            .rposition(|known| known.anchor == anchor)
            .or_else(|| {
                let id = NameId::of(name.unpack().as_name().relative_to(self.origin)?);
                self.descriptions.iter().rposition(|known| known.id == id)
            })
    }

    fn add_record(
        &mut self,
        record: Record<'a>,
        first_key: Option<Key<'_>>,
    ) -> Result<(), Refusal> {
        let index = self.find(record.owner).ok_or(Refusal::DeleteAllFirst)?;
        let description = self
            .descriptions
            .get_mut(index)
            .ok_or(Refusal::DeleteAllFirst)?;
        match (description.is_host, record.rtype) {
            (_, rtype::KEY) => {
                if std::mem::replace(&mut description.has_key, true)
                    || first_key != Some(Key(record.data))
                {
                    return Err(Refusal::KeyMismatch);
                }
                if description.is_host {
                    self.key = Some(Key(record.data));
                }
            }
            (true, rtype::A) => {
                same_ttl(&mut self.a_ttl, record.ttl)?;
                self.a.extend(
                    record
                        .data
                        .first_chunk()
                        .copied()
                        .filter(|&octets| is_usable_v4(octets.into())),
                );
            }
            (true, rtype::AAAA) => {
                same_ttl(&mut self.aaaa_ttl, record.ttl)?;
                self.aaaa.extend(
                    record
                        .data
                        .first_chunk()
                        .copied()
                        .filter(|&octets| is_usable_v6(octets.into())),
                );
            }
            (false, rtype::SRV) => {
                if description.srv.replace(record).is_some() {
                    return Err(Refusal::IncompleteService);
                }
            }
            (false, rtype::TXT) => {
                same_ttl(&mut description.txt_ttl, record.ttl)?;
                // A TXT record with no strings means the same as one empty string, and must not be
                // published (RFC 6763 §6.1).
                self.txt.push((
                    index,
                    if record.data.is_empty() {
                        &[0]
                    } else {
                        record.data
                    },
                ));
            }
            _ => return Err(Refusal::StrayRecord),
        }
        Ok(())
    }

    fn check_descriptions(&self, first_key: Option<Key<'_>>) -> Result<(), Refusal> {
        let host = self.host()?;
        if first_key.is_some() && !host.has_key {
            return Err(Refusal::NoKey);
        }
        for service in self.services() {
            if service.srv.is_some() != service.txt_ttl.is_some() {
                return Err(Refusal::IncompleteService);
            }
            let is_the_host = |target: PackedName<'_>| {
                target.anchor() == host.anchor || target.matches(host.full_name())
            };
            if service.srv.is_some_and(|srv| !is_the_host(srv.target())) {
                return Err(Refusal::WrongTarget);
            }
        }
        Ok(())
    }

    fn add_pointer(&mut self, record: &Record<'a>, rules: &Rules) -> Result<(), Refusal> {
        let description = self.find(record.target()).ok_or(Refusal::StrayPointer)?;
        let service = self
            .descriptions
            .get(description)
            .filter(|found| !found.is_host)
            .ok_or(Refusal::StrayPointer)?;
        let service_type = service.full_name().parent();
        let has_type_anchor = |name: PackedName<'_>| name.anchor() == service.parent_anchor;
        let is_type = |name: PackedName<'_>| has_type_anchor(name) || name.matches(service_type);
        let sub = record.owner.parent();
        let subtype = if !has_type_anchor(record.owner)
            && sub.first_label().matches(SUB)
            && is_type(sub.parent())
        {
            Some(record.owner.first_label())
        } else {
            None
        };
        let is_valid = match subtype {
            Some(label) => {
                let relative_len = label.len() + SUB.len() + service.name().parent().len();
                relative_len <= rules.zone.max_relative_bytes()
            }
            None => is_type(record.owner),
        };
        if !is_valid {
            self.relative(&record.owner.unpack(), rules)?;
            return Err(Refusal::StrayPointer);
        }
        let ttl = (record.class == class::IN).then_some(record.ttl);
        self.pointers.push(Pointer {
            service_type: service.first_sibling,
            description,
            position: self.pointers.len(),
            subtype,
            ttl,
        });
        Ok(())
    }

    /// Keeps only the last instruction for each PTR record, which may be deleted and added again
    /// (RFC 9665 §3.2.5.5.2). Then checks each against its description.
    fn resolve_pointers(&mut self) -> Result<(), Refusal> {
        self.pointers.sort_unstable_by(|a, b| {
            let latest_first = || (a.description, b.position).cmp(&(b.description, a.position));
            a.cmp_owner(b).then_with(latest_first)
        });
        for rrset in self.pointers.chunk_by(|a, b| a.cmp_owner(b).is_eq()) {
            let mut ttl = None;
            rrset
                .iter()
                .filter_map(|pointer| pointer.ttl)
                .try_for_each(|asked| same_ttl(&mut ttl, asked))?;
        }
        let adds_service = |pointer: &Pointer<'_>| {
            self.descriptions
                .get(pointer.description)
                .is_some_and(Description::adds_service)
        };
        let adds_to_nothing = self
            .pointers
            .iter()
            .any(|pointer| pointer.ttl.is_some() && !adds_service(pointer));
        self.pointers
            .dedup_by(|a, b| a.description == b.description && a.cmp_owner(b).is_eq());
        if adds_to_nothing
            || self
                .pointers
                .iter()
                .any(|pointer| pointer.ttl.is_none() && adds_service(pointer))
        {
            return Err(Refusal::StrayPointer);
        }
        // An instance stores the length of its subtypes in 16 bits, and a compressed message can
        // hold more than that.
        if self
            .pointers
            .iter()
            .filter_map(|pointer| pointer.subtype)
            .map(Name::len)
            .sum::<usize>()
            > u16::MAX.into()
        {
            return Err(Refusal::TooManySubtypes);
        }
        self.pointers.sort_unstable_by_key(|pointer| {
            (pointer.description, pointer.subtype.map(Name::as_bytes))
        });
        Ok(())
    }
}

fn same_ttl(rrset_ttl: &mut Option<u32>, ttl: u32) -> Result<(), Refusal> {
    if *rrset_ttl.get_or_insert(ttl) == ttl {
        Ok(())
    } else {
        Err(Refusal::MixedTtl)
    }
}

fn sort_unique<T: Ord, const N: usize>(items: &mut SmallVec<[T; N]>) {
    items.sort_unstable();
    items.dedup();
}

fn is_usable_v4(address: Ipv4Addr) -> bool {
    !(address.is_loopback()
        || address.is_multicast()
        || address.is_unspecified()
        || address.is_broadcast())
}

fn is_usable_v6(address: Ipv6Addr) -> bool {
    let is_special = address.is_loopback() || address.is_multicast() || address.is_unspecified();
    !is_special && address.to_ipv4_mapped().is_none_or(is_usable_v4)
}
