//! Checks the TSIG of a query, and signs its replies (RFC 8945), with the `domain` crate.

use std::net::SocketAddr;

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

use super::keys::{Key, Keys};
use crate::context::Context;
use crate::metrics::Count;

/// Signs the replies to one request, in their order.
pub(crate) struct Signer(ServerSequence<Key>);

/// `None` if the signature fails; then the reply has been appended.
pub(crate) fn verify(
    cx: &Context<'_>,
    query: &[u8],
    source: SocketAddr,
    transport: Transport,
    out: &mut Vec<u8>,
) -> Result<Option<Box<Signer>>, Refusal> {
    let malformed = Refusal::Malformed(WireError::RecordData);
    let (keys, now) = (&cx.settings.transfer_keys, time(cx.now.unix));
    let mut message = Message::from_octets(query.to_vec()).map_err(|_| malformed)?;
    let (error, cause) = match ServerSequence::request(&**keys, &mut message, now) {
        Ok(sequence) => return Ok(Some(Box::new(Signer(sequence.ok_or(malformed)?)))),
        Err(error) => match error.error() {
            TsigRcode::BADKEY => (TsigRcode::BADKEY, "no key has that name and algorithm"),
            TsigRcode::BADTIME => (TsigRcode::BADTIME, "the two clocks differ too much"),
            TsigRcode::BADTRUNC => (TsigRcode::BADTRUNC, "its MAC is cut short"),
            // The crate calls a wrong MAC a format error too. `rejection` tells them apart.
            _ => (TsigRcode::BADSIG, "the secrets differ"),
        },
    };
    let (reply, key) = rejection(query, keys, error, now).ok_or(malformed)?;
    // Only a sender that has proved the key gets more bytes than it sent.
    if transport == Transport::Udp && reply.len() > query.len() && error != TsigRcode::BADTIME {
        return Err(malformed);
    }
    out.extend_from_slice(&reply);
    cx.recorder.count(Count::QueryBadTsig);
    if let Some(transfers) = &cx.shared.transfers
        && let Some(suppressed) = cx.may_log(&transfers.refusal_lines)
    {
        tracing::warn!(%source, ?key, %error, suppressed, "a TSIG does not verify: {cause}");
    }
    Ok(None)
}

impl Signer {
    /// What a signature adds to a message.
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
/// The crate's own has the wrong code for a bad MAC, and a wrong MAC for a bad time.
fn rejection(
    query: &[u8],
    keys: &Keys,
    error: TsigRcode,
    now: Time48,
) -> Option<(Vec<u8>, String)> {
    let query = Message::from_octets(query).ok()?;
    let record = query.additional().ok()?.last()?.ok()?;
    let record = record.into_record::<Tsig<_, ParsedName<_>>>().ok()??;
    let (name, asked) = (record.owner(), record.data());
    let reply = MessageBuilder::new_vec().start_answer(&query, Rcode::NOTAUTH);
    let mut reply = reply.ok()?.additional();
    let (mut mac, mut other) = (Vec::new(), Vec::new());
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
    let (signed_at, id) = (asked.time_signed(), query.header().id());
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

/// The crate signs only what its builder holds, and that counts each thing pushed. So the first
/// push brings all the bytes of the finished message, and empty ones make up the counts.
fn reopen(bytes: &[u8]) -> Option<AdditionalBuilder<Vec<u8>>> {
    let message = Message::from_octets(bytes).ok()?;
    let (counts, mut body) = (message.header_counts(), bytes.get(Header::LEN..)?);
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
