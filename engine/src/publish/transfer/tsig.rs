//! Checks the TSIG of a query, and signs its replies (RFC 8945), with the `domain` crate.

use domain::base::iana::{Class, Rcode, TsigRcode};
use domain::base::message_builder::AdditionalBuilder;
use domain::base::question::ComposeQuestion;
use domain::base::record::ComposeRecord;
use domain::base::wire::Composer;
use domain::base::{Message, MessageBuilder, ParsedName, ToName};
use domain::rdata::tsig::{Time48, Tsig};
use domain::tsig::{Algorithm, KeyStore, ServerSequence};
use srp_registry::{Refusal, Transport};
use srp_wire::{Header, WireError};

use crate::site::tsig_keys::{Key, Keys};

/// Signs the replies to one request, in their order.
pub(crate) struct Signer(ServerSequence<Key>);

/// A TSIG that does not verify.
pub(super) struct Rejection {
    pub reply: Vec<u8>,
    /// The name of the key that the query names.
    pub key: String,
    pub error: TsigRcode,
    pub cause: &'static str,
}

/// The outer error is for a TSIG that is malformed, and the inner one for a TSIG that does not verify.
pub(super) fn verify(
    query: &[u8],
    keys: &Keys,
    transport: Transport,
    unix_time: u32,
) -> Result<Result<Box<Signer>, Rejection>, Refusal> {
    let malformed = Refusal::Malformed(WireError::RecordData);
    let now = time(unix_time);
    let mut message = Message::from_octets(query.to_vec()).map_err(|_| malformed)?;
    let (error, cause) = match ServerSequence::request(keys, &mut message, now) {
        Ok(sequence) => return Ok(Ok(Box::new(Signer(sequence.ok_or(malformed)?)))),
        Err(error) => match error.error() {
            TsigRcode::BADKEY => (TsigRcode::BADKEY, "no key has that name and algorithm"),
            TsigRcode::BADTIME => (TsigRcode::BADTIME, "the two clocks differ too much"),
            TsigRcode::BADTRUNC => (TsigRcode::BADTRUNC, "its MAC is cut short"),
            // The crate calls a wrong MAC a format error too. `error_reply` tells the two apart.
            _ => (TsigRcode::BADSIG, "the secrets differ"),
        },
    };
    let (reply, key) = error_reply(query, keys, error, now).ok_or(malformed)?;
    // Only a sender that has proved the key gets more bytes than it sent.
    if transport == Transport::Udp && reply.len() > query.len() && error != TsigRcode::BADTIME {
        return Err(malformed);
    }
    Ok(Err(Rejection {
        reply,
        key,
        error,
        cause,
    }))
}

impl Signer {
    /// The bytes that a signature adds to a message.
    pub(crate) fn bytes(&self) -> usize {
        self.0.key().compose_len().into()
    }

    pub(super) fn key_name(&self) -> String {
        self.0.key().name().to_string()
    }

    /// Signs the message that runs from `start` to the end of `out`.
    pub(crate) fn sign(&mut self, out: &mut Vec<u8>, start: usize, unix_time: u32) {
        if let Some(mut message) = reopen(&out[start..])
            && self.0.answer(&mut message, time(unix_time)).is_ok()
        {
            out.truncate(start);
            out.extend_from_slice(message.as_slice());
        }
    }
}

fn time(unix: u32) -> Time48 {
    Time48::from_u64(unix.into())
}

/// The NOTAUTH reply of RFC 8945 §5.3.2, and the name of the key. `None` if the TSIG is malformed.
///
/// The crate's own reply has the wrong code for a bad MAC, and a wrong MAC for a bad time. The test
/// below shows both, and fails once the crate has mended them.
fn error_reply(
    query: &[u8],
    keys: &Keys,
    error: TsigRcode,
    now: Time48,
) -> Option<(Vec<u8>, String)> {
    let query = Message::from_octets(query).ok()?;
    let record = query.additional().ok()?.last()?.ok()?;
    let record = record.into_record::<Tsig<_, ParsedName<_>>>().ok()??;
    let name = record.owner();
    let asked = record.data();
    let reply = MessageBuilder::new_vec().start_answer(&query, Rcode::NOTAUTH);
    let mut reply = reply.ok()?.additional();
    let mut mac = Vec::new();
    let mut other = Vec::new();
    if error == TsigRcode::BADTIME {
        other.extend(now.into_octets());
        let key = keys.get_key(name, Algorithm::from_name(asked.algorithm())?)?;
        let signed = [
            &(asked.mac_slice().len() as u16).to_be_bytes()[..],
            asked.mac_slice(),
            reply.as_slice(),
            name.to_canonical_name::<Vec<u8>>().as_slice(),
            &Class::ANY.to_int().to_be_bytes(),
            &[0; 4],
            asked.algorithm().to_canonical_name::<Vec<u8>>().as_slice(),
            &asked.time_signed().into_octets(),
            &asked.fudge().to_be_bytes(),
            &error.to_int().to_be_bytes(),
            &(other.len() as u16).to_be_bytes(),
            &other,
        ]
        .concat();
        mac.extend(key.mac(&signed).as_ref());
    }
    let signed_at = asked.time_signed();
    let id = query.header().id();
    let tsig = Tsig::new(
        asked.algorithm(),
        signed_at,
        asked.fudge(),
        mac,
        id,
        error,
        other,
    );
    reply.push((name, Class::ANY, 0, tsig.ok()?)).ok()?;
    Some((reply.finish(), name.to_string()))
}

/// Puts a finished message into the crate's builder, because the crate signs nothing else.
///
/// The builder counts each push in the header. So the first push brings all the bytes after the
/// header, and empty pushes make up the counts.
fn reopen(bytes: &[u8]) -> Option<AdditionalBuilder<Vec<u8>>> {
    let message = Message::from_octets(bytes).ok()?;
    let counts = message.header_counts();
    let mut body = bytes.get(Header::LEN..)?;
    let mut next = || Bytes(std::mem::take(&mut body));
    let mut builder = MessageBuilder::new_vec().question();
    *builder.header_mut() = message.header();
    (0..counts.qdcount()).try_for_each(|_| builder.push(next()).ok())?;
    let mut builder = builder.answer();
    (0..counts.ancount()).try_for_each(|_| builder.push(next()).ok())?;
    let mut builder = builder.authority();
    (0..counts.nscount()).try_for_each(|_| builder.push(next()).ok())?;
    let mut builder = builder.additional();
    (0..counts.arcount()).try_for_each(|_| builder.push(next()).ok())?;
    Some(builder)
}

struct Bytes<'a>(&'a [u8]);

impl ComposeQuestion for Bytes<'_> {
    fn compose_question<T: Composer + ?Sized>(&self, to: &mut T) -> Result<(), T::AppendError> {
        to.append_slice(self.0)
    }
}

impl ComposeRecord for Bytes<'_> {
    fn compose_record<T: Composer + ?Sized>(&self, to: &mut T) -> Result<(), T::AppendError> {
        to.append_slice(self.0)
    }
}

#[test]
fn the_crate_alone_gives_wrong_error_replies_where_ours_are_right() {
    use domain::base::{Name, Rtype};

    const SECRET: &[u8] = b"0123456789abcdef0123456789abcdef";
    const NOW: u32 = 1_800_000_000;
    let keys = |secret: &[u8]| {
        let secret = domain::utils::base64::encode_string(secret);
        Keys::parse(&format!("hmac-sha256:k:{secret}")).unwrap()
    };
    let signed = |secret: &[u8], at: u32| {
        let mut query = MessageBuilder::new_vec().question();
        query.push((Name::root_vec(), Rtype::SOA)).unwrap();
        let mut query = query.additional();
        let key = keys(secret).named("k").unwrap();
        domain::tsig::ClientTransaction::request(key, &mut query, time(at)).unwrap();
        query.finish()
    };
    let crates_and_ours = |query: &[u8]| {
        let mut message = Message::from_octets(query.to_vec()).unwrap();
        let error = ServerSequence::request(&keys(SECRET), &mut message, time(NOW));
        let reply = (error.err().unwrap()).build_message(&message, MessageBuilder::new_vec());
        let ours = verify(query, &keys(SECRET), Transport::Stream, NOW).unwrap();
        [reply.unwrap().finish(), ours.err().unwrap().reply]
    };
    let tsig_of = |bytes: &[u8]| {
        let message = Message::from_octets(bytes).unwrap();
        let record = message.additional().unwrap().last().unwrap().unwrap();
        let record = record.into_record::<Tsig<_, ParsedName<_>>>();
        let tsig = record.unwrap().unwrap().into_data();
        (tsig.error(), tsig.mac_slice().to_vec())
    };

    let replies = crates_and_ours(&signed(b"another secret of enough bytes", NOW));
    let errors = replies.map(|reply| tsig_of(&reply).0);
    assert_eq!(errors, [TsigRcode::FORMERR, TsigRcode::BADSIG]);

    // RFC 8945 §4.3.3 has the MAC cover the fields as they are sent, so it can be taken from the reply's bytes.
    let late = signed(SECRET, NOW - 1000);
    let has_right_mac = |reply: Vec<u8>| {
        const TSIG_START: usize = Header::LEN + 5;
        const ALGORITHM_START: usize = TSIG_START + 3 + 10;
        const MAC_SIZE_START: usize = ALGORITHM_START + 13 + 8;
        let mut unsigned = reply[..TSIG_START].to_vec();
        unsigned[11] = 0;
        let covered = [
            &[0, 32][..],
            &tsig_of(&late).1,
            &unsigned,
            b"\x01k\0\0\xff\0\0\0\0",
            &reply[ALGORITHM_START..MAC_SIZE_START],
            &reply[MAC_SIZE_START + 2 + 32 + 2..],
        ];
        let mac = keys(SECRET).named("k").unwrap().mac(&covered.concat());
        tsig_of(&reply) == (TsigRcode::BADTIME, mac.as_ref().to_vec())
    };
    assert_eq!(crates_and_ours(&late).map(has_right_mac), [false, true]);
}
