//! Authoritative answers from the live state.

mod additional;
mod options;

use std::ops::ControlFlow;

use smallvec::SmallVec;
use srp_wire::{Message, Name, NameBuf, NoRoom, Rcode, Rdata, Section, Writer, class, rtype};

use self::additional::Additional;
pub use self::options::{AnswerOptions, Discovered};
use crate::browse::BrowseRecord;
use crate::names::{NameId, NameKind, SUB};
use crate::snapshot::Pin;
use crate::{
    Host, HostView, Instance, Millis, Published, Refusal, Registry, Rules, StaticData,
    StaticRecord, Zone,
};

/// The most CNAME records that one answer follows. The resolver continues from the last.
const MAX_CNAMES: usize = 8;

/// The transport that a request arrived on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    /// A datagram, whose source may be forged.
    Udp,
    /// TCP or TLS.
    Stream,
}

/// The outcome of a query.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Answered {
    /// NOERROR or NXDOMAIN.
    pub rcode: Rcode,
    /// Whether the answer is incomplete. If it did not fit a datagram, the reply has TC set.
    /// Otherwise the reply has as many records as fit a stream message or a Thread device, or as
    /// [`Zone::set_max_pointers`] allows.
    pub overflowed: bool,
}

impl Registry {
    /// Appends the answer to a query. On an error nothing is appended.
    pub fn answer(
        &self,
        query: &Message<'_>,
        transport: Transport,
        rules: &Rules,
        now: Millis,
        out: &mut Vec<u8>,
    ) -> Result<Answered, Refusal> {
        self.answer_leaving(0, query, transport, rules, now, out)
    }

    /// As [`Self::answer`], with `spare_bytes` of the size limit left free for a signature.
    pub fn answer_leaving(
        &self,
        spare_bytes: usize,
        query: &Message<'_>,
        transport: Transport,
        rules: &Rules,
        now: Millis,
        out: &mut Vec<u8>,
    ) -> Result<Answered, Refusal> {
        let options = AnswerOptions {
            spare_bytes,
            ..AnswerOptions::default()
        };
        self.answer_with(options, query, transport, rules, now, out)
    }

    /// As [`Self::answer`], under `options`.
    pub fn answer_with(
        &self,
        options: AnswerOptions<'_>,
        query: &Message<'_>,
        transport: Transport,
        rules: &Rules,
        now: Millis,
        out: &mut Vec<u8>,
    ) -> Result<Answered, Refusal> {
        let (full_name, types) = read_questions(query)?;
        let (name, origin) = rules
            .zone
            .locate(full_name.as_name())
            .ok_or(Refusal::OutsideZone)?;
        let edns = query.edns();
        let max_udp = rules.policy.max_udp_answer_bytes;
        let is_browse = matches!(*types, [rtype::PTR]);
        let room = options.room(edns, transport, is_browse, max_udp);
        let mut writer = Writer::new(out, query.header(), room);
        writer.echo_questions(query);
        writer.enter_zone(origin, Some(name));
        let empty = writer.mark();

        let pin = Pin::new();
        let mut answer = Answer {
            registry: self,
            rules,
            discovered: options.discovered,
            now,
            pin: &pin,
            writer,
            rcode: Rcode::NoError,
            additionals: SmallVec::new(),
            is_capped: false,
        };
        let overflowed = answer.resolve(name, &types).is_err();
        let is_thread_browse = options.is_for_thread && is_browse;
        // A device resolves the one instance that it picks, so the records of others waste air time.
        let wants_additionals = !is_thread_browse || answer.additionals.len() == 1;
        if !overflowed && wants_additionals {
            // Additional records are optional, so leaving them out never sets TC.
            let _ = answer.add_additionals();
        }
        let Answer {
            mut writer,
            rcode,
            is_capped,
            ..
        } = answer;
        if overflowed && transport == Transport::Udp && !is_thread_browse {
            writer.rewind(empty);
            writer.set_truncated();
        }
        writer.set_rcode(rcode);
        if let Some(edns) = edns {
            writer.opt(max_udp, edns.dnssec_ok(), []);
        }
        writer.finish();
        Ok(Answered {
            rcode,
            overflowed: overflowed || is_capped,
        })
    }
}

/// The name and the types asked for. OpenThread asks for SRV and TXT at once.
fn read_questions(query: &Message<'_>) -> Result<(NameBuf, SmallVec<[u16; 2]>), Refusal> {
    let mut questions = query.questions();
    let first = questions.next().ok_or(Refusal::Questions)?;
    let name = first.name.unpack();
    let mut types = SmallVec::from_elem(first.rtype, 1);
    if let Some(second) = questions.next() {
        let is_pair = matches!(
            (first.rtype, second.rtype),
            (rtype::SRV, rtype::TXT) | (rtype::TXT, rtype::SRV)
        );
        if !is_pair
            || second.class != first.class
            || second.name.unpack() != name
            || questions.next().is_some()
        {
            return Err(Refusal::Questions);
        }
        types.push(second.rtype);
    }
    match (first.class, first.rtype) {
        (class::IN | class::ANY, rtype::AXFR | rtype::IXFR) => Err(Refusal::TransferNotAllowed),
        (class::IN | class::ANY, _) => Ok((name, types)),
        _ => Err(Refusal::OutsideZone),
    }
}

/// Everything known about one name, loaded once.
struct Node<'p, 'n> {
    name: Name<'n>,
    id: NameId,
    /// The name's static records, or `None` if it is not in the static part of the zone.
    statics: Option<&'p [StaticRecord]>,
    /// The records that a discovery proxy has found for the name.
    discovered: &'p [StaticRecord],
    /// The host that has live records under the name.
    host: Option<HostView<'p>>,
    /// Set when the name is an instance of `host`, and not the host itself.
    instance: Option<Instance<'p>>,
    /// The host that holds the name, whether or not it has records.
    holder: Option<HostView<'p>>,
}

/// An answer that is being written.
struct Answer<'p, 'w> {
    registry: &'p Registry,
    rules: &'p Rules,
    discovered: Option<&'p Discovered>,
    now: Millis,
    pin: &'p Pin,
    writer: Writer<'w>,
    rcode: Rcode,
    additionals: SmallVec<[Additional<'p>; 2]>,
    /// Whether [`Zone::set_max_pointers`] cut a PTR RRset short.
    is_capped: bool,
}

impl<'p> Answer<'p, '_> {
    fn resolve(&mut self, asked: Name<'p>, types: &[u16]) -> Result<(), NoRoom> {
        let mut node = self.node(asked);
        let mut followed = SmallVec::<[NameId; MAX_CNAMES]>::new();
        while let Some(alias) = node.static_of_type(rtype::CNAME).next()
            && !matches!(types, [rtype::CNAME | rtype::ANY])
        {
            self.write(Section::Answer, published(alias))?;
            followed.push(node.id);
            let StaticData::Name(target) = &alias.data else {
                return Ok(());
            };
            node = self.node(target.as_name());
            if followed.contains(&node.id) || followed.len() == MAX_CNAMES {
                return Ok(());
            }
        }
        let start = self.writer.size();
        for &rtype in types {
            self.write_rrset(
                &node,
                if rtype == rtype::ANY {
                    node.any_type()
                } else {
                    rtype
                },
            )?;
        }
        if self.writer.size() > start {
            return Ok(());
        }
        if !self.exists(&node) {
            self.rcode = Rcode::NxDomain;
        }
        self.write_soa(Section::Authority)
    }

    fn node<'n>(&self, name: Name<'n>) -> Node<'p, 'n> {
        let id = NameId::of(name);
        let mut node = Node {
            name,
            id,
            statics: self.rules.zone.node(id),
            discovered: self.discovered.map_or(&[], |all| all.node(id)),
            host: None,
            instance: None,
            holder: None,
        };
        let kind = NameKind::of(name);
        // Static records hide a registration of the same name, which may predate them.
        if node.statics.is_none_or(<[_]>::is_empty)
            && matches!(kind, NameKind::Host | NameKind::Instance)
        {
            node.holder = self.registry.load(id, self.pin).map(Host::view);
            let host = node.holder.filter(|host| self.now < host.lease_end());
            node.instance = host.and_then(|host| {
                host.live_instances(self.now)
                    .find(|instance| instance.name.matches(name))
            });
            let is_host = |host: &HostView<'_>| kind == NameKind::Host && host.name.matches(name);
            node.host = host.filter(|host| node.instance.is_some() || is_host(host));
        }
        node
    }

    fn exists(&self, node: &Node<'_, '_>) -> bool {
        node.statics.is_some()
            || self.discovered.is_some()
            || (node.holder).is_some_and(|host| host.holds_at(node.name, self.now))
            || self.registry.index.is_ancestor(node.id)
            || self
                .registry
                .browse(node.name, node.id, self.now, self.pin, |_| {
                    ControlFlow::Break(())
                })
                .is_break()
    }

    fn write_rrset(&mut self, node: &Node<'p, '_>, rtype: u16) -> Result<(), NoRoom> {
        if rtype == rtype::SOA && node.name.is_empty() {
            return self.write_soa(Section::Answer);
        }
        if rtype == rtype::PTR {
            return self.write_pointers(node);
        }
        for record in node.static_of_type(rtype) {
            self.write(Section::Answer, published(record))?;
            if let (
                rtype::NS | rtype::SRV,
                StaticData::Name(target) | StaticData::Service(_, target),
            ) = (rtype, &record.data)
            {
                self.additionals.push(Additional::Target(target.as_name()));
            }
        }
        let Some(host) = node.host else { return Ok(()) };
        match (node.instance, rtype) {
            (None, rtype::A | rtype::AAAA) => {
                self.write_all(Section::Answer, host.address_records(rtype))
            }
            (Some(instance), rtype::TXT) => {
                self.write_all(Section::Answer, HostView::txt_records(&instance))
            }
            (Some(instance), rtype::SRV) => {
                self.additionals.push(Additional::Addresses(host));
                self.write(Section::Answer, host.srv_record(&instance))
            }
            (instance, rtype::KEY) if self.rules.policy.publish_keys => {
                let owner = instance.map_or(host.name, |instance| instance.name);
                let ttl = Zone::TTL.min(self.rules.policy.min_lease);
                self.write(
                    Section::Answer,
                    Published {
                        owner,
                        rtype,
                        ttl,
                        data: Rdata::Opaque(host.key.record_data()),
                    },
                )
            }
            _ => Ok(()),
        }
    }

    /// Writes a PTR RRset, which may combine static records and many hosts. All its records get one
    /// spelling of the owner name, and the lowest of their TTLs.
    fn write_pointers(&mut self, node: &Node<'p, '_>) -> Result<(), NoRoom> {
        let start = self.writer.mark();
        let mut lowest_ttl = u32::MAX;
        let mut owner: Option<NameBuf> = None;
        let mut room = self.rules.zone.max_pointers();
        let registry = self.registry;
        let now = self.now;
        let pin = self.pin;
        let mut add = |BrowseRecord {
                           record,
                           subtype,
                           service,
                       }: BrowseRecord<'p>| {
            if room == 0 {
                self.is_capped = true;
                return ControlFlow::Break(Ok(()));
            }
            room -= 1;
            let owner = owner.get_or_insert_with(|| {
                let above = subtype.map_or([Name::EMPTY; 2], |label| [label, SUB]);
                NameBuf::join(&[above[0], above[1], record.owner]).unwrap_or_default()
            });
            if self
                .write(
                    Section::Answer,
                    Published {
                        owner: owner.as_name(),
                        ..record
                    },
                )
                .is_err()
            {
                return ControlFlow::Break(Err(NoRoom));
            }
            lowest_ttl = lowest_ttl.min(record.ttl);
            self.additionals.extend(match (service, record.data) {
                (Some((host, instance)), _) => Some(Additional::Service(host, instance)),
                (None, Rdata::Name(target)) if NameKind::of(target) == NameKind::Instance => {
                    Some(Additional::Named(target))
                }
                _ => None,
            });
            ControlFlow::Continue(())
        };
        let mut flow = pointers(node.statics.unwrap_or_default()).try_for_each(&mut add);
        if flow.is_continue() {
            let statics = StaticRecord::targets(node.statics.unwrap_or_default());
            let is_static = |found: &BrowseRecord<'_>| {
                !statics.is_empty()
                    && matches!(found.record.data, Rdata::Name(name) if statics.contains(&NameId::of(name)))
            };
            flow = registry.browse(node.name, node.id, now, pin, |found| {
                if is_static(&found) {
                    ControlFlow::Continue(())
                } else {
                    add(found)
                }
            });
        }
        if flow.is_continue() {
            flow = pointers(node.discovered).try_for_each(&mut add);
        }
        self.writer.set_ttl_since(start, lowest_ttl);
        flow.break_value().unwrap_or(Ok(()))
    }

    fn write_soa(&mut self, section: Section) -> Result<(), NoRoom> {
        let data = self.rules.zone.soa(self.registry.serial());
        self.writer
            .record(section, Name::EMPTY, rtype::SOA, Zone::TTL, data)
    }

    fn write_all(
        &mut self,
        section: Section,
        mut records: impl Iterator<Item = Published<'p>>,
    ) -> Result<(), NoRoom> {
        records.try_for_each(|record| self.write(section, record))
    }

    fn write(&mut self, section: Section, record: Published<'_>) -> Result<(), NoRoom> {
        self.writer
            .record(section, record.owner, record.rtype, record.ttl, record.data)
    }
}

impl<'p> Node<'p, '_> {
    /// The static and the discovered records of one type.
    fn static_of_type(&self, rtype: u16) -> impl Iterator<Item = &'p StaticRecord> + use<'p> {
        self.statics
            .unwrap_or_default()
            .iter()
            .chain(self.discovered)
            .filter(move |record| record.rtype == rtype)
    }

    /// RFC 8482 §4.1: ANY is answered with one of the name's RRsets.
    fn any_type(&self) -> u16 {
        match (
            (self.statics.and_then(<[_]>::first)).or(self.discovered.first()),
            self.host,
            self.instance,
        ) {
            _ if self.name.is_empty() => rtype::SOA,
            (Some(record), ..) => record.rtype,
            (_, _, Some(_)) => rtype::SRV,
            (_, Some(host), _) if host.aaaa.is_empty() => rtype::A,
            (_, Some(_), _) => rtype::AAAA,
            _ => rtype::PTR,
        }
    }
}

fn published(record: &StaticRecord) -> Published<'_> {
    Published {
        owner: record.owner.as_name(),
        rtype: record.rtype,
        ttl: record.ttl,
        data: record.data.as_rdata(),
    }
}

fn pointers(records: &[StaticRecord]) -> impl Iterator<Item = BrowseRecord<'_>> {
    let pointers = records.iter().filter(|record| record.rtype == rtype::PTR);
    pointers.map(|record| BrowseRecord {
        record: published(record),
        subtype: None,
        service: None,
    })
}
