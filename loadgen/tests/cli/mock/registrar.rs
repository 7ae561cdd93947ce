//! A plain SRP registrar on hickory-proto and aws-lc-rs, which can be told to misbehave.

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED, UnparsedPublicKey};
use hickory_proto::op::{Edns, Message, OpCode, ResponseCode};
use hickory_proto::rr::rdata::NULL;
use hickory_proto::rr::rdata::opt::EdnsOption;
use hickory_proto::rr::{DNSClass, Name, RData, Record, RecordType};
use hickory_proto::serialize::binary::BinEncodable;

const REMOVE_ALL: u16 = 65053;
const UPDATE_LEASE: u16 = 2;
const EXTENDED_ERROR: u16 = 15;

/// How the registrar misbehaves. Quirks that drop or delay updates leave removals alone, because
/// the generator sends a removal to check that a registrar is there.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Quirk {
    None,
    /// Stops once, at this update, for this long.
    Stalls(usize, Duration),
    /// Acknowledges updates after this many, but does not apply them.
    LiesAfter(usize),
    IgnoresRemoveAll,
    /// Echoes SRP-RAS, but leaves the old services.
    OnlyEchoesRemoveAll,
    /// Removes old services, but not their PTR records.
    LeavesPointers,
    ChecksNothing,
    AnswersNoQueries,
    /// Never replies to updates after this many.
    DeafAfter(usize),
    /// Ignores the first transmission of each update.
    HearsOnlyRepeats,
    /// Drops what exceeds this rate, with a burst of a fifth of a second.
    TakesPerSecond(f64),
    /// Works this long on each update, while the others queue.
    SpendsOnEach(Duration),
    /// Ignores every transmission of the first update.
    NeverHearsTheFirst,
    Refuses(&'static str),
    /// Says YXDOMAIN to the first host name of each key.
    FirstNamesAreTaken,
    GrantsLease(u32),
    RefusesRemovals,
    /// Says SERVFAIL to the update with this number.
    FailsOnce(usize),
    /// Says SERVFAIL to questions of this type.
    FailsQuestions(RecordType),
    /// Never sets AA. With any other quirk, AA is set unless the query asks for recursion.
    ClaimsNoAuthority,
}

/// An update with a lease above 0, as it arrived.
pub(crate) struct Heard {
    pub(crate) at: Instant,
    pub(crate) from: SocketAddr,
    pub(crate) bytes: Vec<u8>,
}

pub(crate) struct Registrar {
    pub(crate) quirk: Quirk,
    pub(crate) heard: Vec<Heard>,
    /// The key lease of each update with lease 0.
    pub(crate) removals: Vec<u32>,
    pub(crate) questions: Vec<RecordType>,
    pub(crate) records: HashMap<Name, Vec<Record>>,
    owners: HashMap<Name, Vec<u8>>,
    instances: HashMap<Name, HashSet<Name>>,
    /// The owners of the PTR records that point to each instance.
    pointers: HashMap<Name, Vec<Name>>,
    /// Each host's accepted updates, for the replay guard.
    history: HashMap<Name, Vec<Vec<u8>>>,
    keys_seen: HashSet<Vec<u8>>,
    busy_until: Instant,
}

fn option(message: &Message, wanted: u16) -> Option<&[u8]> {
    message
        .edns
        .as_ref()?
        .options()
        .options
        .iter()
        .find_map(|(_, option)| match option {
            EdnsOption::Unknown(code, data) if *code == wanted => Some(data.as_slice()),
            _ => None,
        })
}

fn raw(record: &Record) -> &[u8] {
    let RData::Unknown { rdata, .. } = &record.data else {
        panic!("{record} was decoded")
    };
    &rdata.anything
}

fn signature_is_valid(bytes: &[u8], message: &Message, host: &Name, key: &[u8]) -> bool {
    let sig = raw(message.additionals.last().unwrap());
    let mut unsigned = bytes[..bytes.len() - sig.len() - 11].to_vec();
    unsigned[11] -= 1;
    let signed = [&sig[..18], &host.to_bytes().unwrap(), &unsigned].concat();
    UnparsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, [&[4], key].concat())
        .verify(&signed, &sig[sig.len() - 64..])
        .is_ok()
}

impl Registrar {
    pub(super) fn new(quirk: Quirk) -> Self {
        Self {
            quirk,
            heard: Vec::new(),
            removals: Vec::new(),
            questions: Vec::new(),
            records: HashMap::new(),
            owners: HashMap::new(),
            instances: HashMap::new(),
            pointers: HashMap::new(),
            history: HashMap::new(),
            keys_seen: HashSet::new(),
            busy_until: Instant::now(),
        }
    }

    /// Adds a record whose data is in zone-file notation.
    pub(crate) fn publish(&mut self, name: &str, kind: RecordType, data: &str) {
        self.add(name, RData::try_from_str(kind, data).unwrap());
    }

    pub(crate) fn publish_raw(&mut self, name: &str, kind: u16, data: &[u8]) {
        let code = kind.into();
        let rdata = NULL::with(data.to_vec());
        self.add(name, RData::Unknown { code, rdata });
    }

    /// Names `registrar.test` as the zone's primary.
    pub(crate) fn publish_soa(&mut self) {
        let soa = "registrar.test. nobody.test. 1 1 1 1 1";
        self.publish("default.service.arpa.", RecordType::SOA, soa);
    }

    fn add(&mut self, name: &str, data: RData) {
        let name = Name::from_ascii(name).unwrap();
        let record = Record::from_rdata(name.clone(), 60, data);
        self.records.entry(name).or_default().push(record);
    }

    /// Every record as sorted text, without TTLs.
    pub(crate) fn zone(&self) -> Vec<String> {
        let mut lines: Vec<_> = self
            .records
            .values()
            .flatten()
            .map(|record| format!("{} {} {}", record.name, record.record_type(), record.data))
            .collect();
        lines.sort();
        lines
    }

    pub(super) fn handle(
        &mut self,
        bytes: &[u8],
        from: SocketAddr,
        max_reply: usize,
    ) -> Option<Vec<u8>> {
        let request = Message::from_vec(bytes).unwrap();
        let mut reply = Message::response(request.metadata.id, request.metadata.op_code);
        if request.metadata.op_code == OpCode::Update {
            self.update(bytes, from, &request, &mut reply)?;
        } else if request.metadata.op_code == OpCode::Status {
            reply.metadata.response_code = match self.quirk {
                Quirk::Refuses(_) => ResponseCode::Refused,
                _ => ResponseCode::NotImp,
            };
        } else {
            self.query(&request, &mut reply);
        }
        let whole = reply.to_vec().unwrap();
        Some(if whole.len() > max_reply {
            reply.truncate().to_vec().unwrap()
        } else {
            whole
        })
    }

    fn query(&mut self, request: &Message, reply: &mut Message) {
        let question = &request.queries[0];
        self.questions.push(question.query_type);
        reply.add_query(question.clone());
        reply.metadata.authoritative =
            !request.metadata.recursion_desired && self.quirk != Quirk::ClaimsNoAuthority;
        match self.records.get(&question.name) {
            _ if self.quirk == Quirk::FailsQuestions(question.query_type) => {
                reply.metadata.response_code = ResponseCode::ServFail
            }
            _ if self.quirk == Quirk::AnswersNoQueries => {
                reply.metadata.response_code = ResponseCode::NotImp
            }
            Some(records) => {
                reply.answers = records
                    .iter()
                    .filter(|record| {
                        [question.query_type, RecordType::CNAME].contains(&record.record_type())
                    })
                    .cloned()
                    .collect()
            }
            None => reply.metadata.response_code = ResponseCode::NXDomain,
        }
    }

    fn hears(&mut self, bytes: &[u8], from: SocketAddr) -> bool {
        let now = Instant::now();
        let before = self.heard.len();
        self.heard.push(Heard {
            at: now,
            from,
            bytes: bytes.to_vec(),
        });
        match self.quirk {
            Quirk::Stalls(update, duration) if before == update => std::thread::sleep(duration),
            Quirk::SpendsOnEach(duration) => std::thread::sleep(duration),
            Quirk::NeverHearsTheFirst => return self.heard[0].bytes != bytes,
            Quirk::DeafAfter(updates) => return before < updates,
            Quirk::HearsOnlyRepeats => {
                return self.heard[..before]
                    .iter()
                    .any(|heard| heard.bytes == bytes);
            }
            Quirk::TakesPerSecond(_) if self.busy_until > now + Duration::from_millis(200) => {
                return false;
            }
            Quirk::TakesPerSecond(rate) => {
                self.busy_until = self.busy_until.max(now) + Duration::from_secs_f64(1.0 / rate)
            }
            _ => {}
        }
        true
    }

    fn update(
        &mut self,
        bytes: &[u8],
        from: SocketAddr,
        request: &Message,
        reply: &mut Message,
    ) -> Option<()> {
        let mut leases = option(request, UPDATE_LEASE).unwrap().to_vec();
        let removal = leases[..4] == [0; 4];
        if removal {
            self.removals
                .push(u32::from_be_bytes(leases[4..].try_into().unwrap()));
        }
        if !removal && !self.hears(bytes, from) {
            return None;
        }
        let remove_all =
            option(request, REMOVE_ALL).is_some() && self.quirk != Quirk::IgnoresRemoveAll;
        let mut options = Vec::new();
        match self.quirk {
            Quirk::Refuses(text) => {
                reply.metadata.response_code = ResponseCode::Refused;
                options.push((EXTENDED_ERROR, [&[0, 18], text.as_bytes()].concat()));
            }
            Quirk::RefusesRemovals if removal => {
                reply.metadata.response_code = ResponseCode::Refused
            }
            Quirk::FailsOnce(update) if !removal && self.heard.len() == update + 1 => {
                reply.metadata.response_code = ResponseCode::ServFail
            }
            Quirk::LiesAfter(updates) if self.heard.len() > updates => {}
            _ => reply.metadata.response_code = self.apply(bytes, request, removal, remove_all),
        }
        if let Quirk::GrantsLease(lease) = self.quirk {
            leases[..4].copy_from_slice(&lease.to_be_bytes());
        }
        options.push((UPDATE_LEASE, leases));
        options.extend(remove_all.then_some((REMOVE_ALL, Vec::new())));
        let mut edns = Edns::new();
        options
            .into_iter()
            .for_each(|(code, data)| edns.options_mut().insert(EdnsOption::Unknown(code, data)));
        reply.set_edns(edns);
        Some(())
    }

    fn apply(
        &mut self,
        bytes: &[u8],
        request: &Message,
        removal: bool,
        remove_all: bool,
    ) -> ResponseCode {
        if request.queries[0].name != Name::from_ascii("default.service.arpa.").unwrap() {
            return ResponseCode::NotAuth;
        }
        let changes = &request.authorities;
        let key_record = changes
            .iter()
            .find(|record| record.record_type() == RecordType::KEY)
            .unwrap();
        let host = &key_record.name;
        let key = &raw(key_record)[4..];
        let claimed = || {
            changes
                .iter()
                .filter(|record| record.dns_class == DNSClass::ANY)
                .map(|record| &record.name)
        };
        if self.quirk == Quirk::FirstNamesAreTaken && self.keys_seen.insert(key.to_vec()) {
            self.owners.insert(host.clone(), Vec::new());
        }
        let history = self.history.entry(host.clone()).or_default();
        if self.quirk != Quirk::ChecksNothing {
            if claimed().any(|name| self.owners.get(name).is_some_and(|owner| owner != key)) {
                return ResponseCode::YXDomain;
            }
            let is_replay = history.last().is_some_and(|latest| latest != bytes)
                && history.iter().any(|old| old == bytes);
            if is_replay || !signature_is_valid(bytes, request, host, key) {
                return ResponseCode::Refused;
            }
        }
        history.push(bytes.to_vec());

        if removal || (remove_all && self.quirk != Quirk::OnlyEchoesRemoveAll) {
            self.instances
                .remove(host)
                .unwrap_or_default()
                .iter()
                .for_each(|instance| self.delete(instance));
        }
        for name in claimed() {
            self.owners.insert(name.clone(), key.to_vec());
            self.delete(name);
        }
        for record in changes
            .iter()
            .filter(|record| !removal && record.dns_class == DNSClass::IN && *record != key_record)
        {
            match &record.data {
                RData::PTR(instance) => self
                    .pointers
                    .entry(instance.0.clone())
                    .or_default()
                    .push(record.name.clone()),
                RData::SRV(_) => drop(
                    self.instances
                        .entry(host.clone())
                        .or_default()
                        .insert(record.name.clone()),
                ),
                _ => {}
            }
            self.records
                .entry(record.name.clone())
                .or_default()
                .push(record.clone());
        }
        ResponseCode::NoError
    }

    fn delete(&mut self, name: &Name) {
        self.records.remove(name);
        for owner in self
            .pointers
            .remove(name)
            .filter(|_| self.quirk != Quirk::LeavesPointers)
            .unwrap_or_default()
        {
            // The first labels are compared as bytes, because comparing names is slow in an
            // unoptimised build.
            let points_here =
                |target: &Name| target.iter().next() == name.iter().next() && target == name;
            self.records.entry(owner).or_default().retain(
                |record| !matches!(&record.data, RData::PTR(target) if points_here(target)),
            );
        }
    }
}
