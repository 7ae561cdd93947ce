//! Asks an engine for the SOA record of the zone that Thread devices register in.

use std::io;
use std::net::Ipv6Addr;
use std::time::Duration;

use domain::base::iana::{ExtendedErrorCode, Opcode, Rcode};
use domain::base::message_builder::OptBuilder;
use domain::base::{Message, MessageBuilder, Name, Rtype};
use tokio::net::UdpSocket;
use tokio::time::timeout;

use super::server::Server;

const ZONE: &[u8] = b"\x07default\x07service\x04arpa\0";
/// An engine drops some datagrams in a storm, which is the worst time to withdraw it. So one round
/// sends the query several times.
const SENDS_PER_ROUND: usize = 4;
const WAIT_PER_SEND: Duration = Duration::from_millis(500);
const MAX_REPLY_BYTES: usize = 1232;

#[derive(Debug, thiserror::Error)]
pub(super) enum Miss {
    #[error("no reply")]
    Silence,
    #[error("it answers {0} for the SOA of default.service.arpa.")]
    Rcode(Rcode),
    #[error("it is not authoritative for default.service.arpa.")]
    NotAuthoritative,
    #[error(
        "it answers on the LAN, but not the Thread address {0}; its machine needs a route to that prefix, and a firewall that admits it"
    )]
    NoWayBack(Ipv6Addr),
    #[error("it is cut off from its cluster, and takes no updates")]
    CutOff,
    #[error("{0}")]
    Network(#[from] io::Error),
}

/// `source` is the border router's Thread address. A reply to it needs the same route as a reply to
/// a device, so an engine that devices cannot use does not count as serving.
pub(super) async fn probe(server: Server, source: Option<Ipv6Addr>) -> Result<(), Miss> {
    let query = compose().ok_or_else(|| io::Error::other("the query cannot be built"))?;
    // A new port, a random ID and a connected socket make the reply hard to forge.
    let socket = bind(source).await?;
    socket.connect(server.socket()).await?;
    for _ in 0..SENDS_PER_ROUND {
        socket.send(query.as_slice()).await?;
        if let Ok(outcome) = timeout(WAIT_PER_SEND, receive(&socket, &query)).await {
            return outcome;
        }
    }
    Err(Miss::Silence)
}

/// Tells a missing route to the Thread network from an engine that is silent to everyone.
pub(super) async fn explain(miss: Miss, server: Server, source: Option<Ipv6Addr>) -> Miss {
    match (&miss, source) {
        (Miss::Silence, Some(source)) if probe(server, None).await.is_ok() => {
            Miss::NoWayBack(source)
        }
        _ => miss,
    }
}

/// An engine that is cut off from its cluster still answers queries, which is better than none. So
/// that only counts as a miss while another engine takes updates.
pub(super) fn excuse_if_all_are_cut_off(misses: &mut [Option<Miss>]) {
    if misses.iter().all(Option::is_some) {
        for miss in misses {
            miss.take_if(|miss| matches!(miss, Miss::CutOff));
        }
    }
}

/// The Thread address may have just gone, or be in another network namespace. Then any will do.
async fn bind(source: Option<Ipv6Addr>) -> io::Result<UdpSocket> {
    match UdpSocket::bind((source.unwrap_or(Ipv6Addr::UNSPECIFIED), 0)).await {
        Err(error) if error.kind() == io::ErrorKind::AddrNotAvailable => {
            UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0)).await
        }
        outcome => outcome,
    }
}

async fn receive(socket: &UdpSocket, query: &Message<Vec<u8>>) -> Result<(), Miss> {
    let mut buffer = [0; MAX_REPLY_BYTES];
    loop {
        let len = socket.recv(&mut buffer).await?;
        if let Some(outcome) = judge(query, &buffer[..len]) {
            return outcome;
        }
    }
}

fn compose() -> Option<Message<Vec<u8>>> {
    let mut id = [0; 2];
    aws_lc_rs::rand::fill(&mut id).ok()?;
    let mut message = MessageBuilder::new_vec().question();
    message.header_mut().set_id(u16::from_be_bytes(id));
    message
        .push((Name::from_octets(ZONE).ok()?, Rtype::SOA))
        .ok()?;
    // Only a reply with EDNS can say that the engine is cut off.
    let mut message = message.additional();
    let with_size = |opt: &mut OptBuilder<'_, Vec<u8>>| {
        opt.set_udp_payload_size(MAX_REPLY_BYTES as u16);
        Ok(())
    };
    message.opt(with_size).ok()?;
    Some(message.into_message())
}

/// `None` if the bytes are no reply to this query.
fn judge(query: &Message<Vec<u8>>, bytes: &[u8]) -> Option<Result<(), Miss>> {
    let reply = Message::from_octets(bytes).ok()?;
    let header = reply.header();
    if !reply.is_answer(query) || header.opcode() != Opcode::QUERY {
        return None;
    }
    if header.rcode() != Rcode::NOERROR {
        return Some(Err(Miss::Rcode(header.rcode())));
    }
    // A resolver that forwards the zone has the record too, but takes no registrations.
    let first = reply.answer().ok()?.next().and_then(Result::ok);
    let is_authoritative = header.aa() && first.is_some_and(|record| record.rtype() == Rtype::SOA);
    let error = reply
        .opt()
        .and_then(|opt| Some(opt.opt().extended_error()?.code()));
    Some(match error {
        _ if !is_authoritative => Err(Miss::NotAuthoritative),
        Some(ExtendedErrorCode::STALE_ANSWER) => Err(Miss::CutOff),
        _ => Ok(()),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_engine_that_is_cut_off_gives_way_only_to_one_that_is_not() {
        let serving = |mut misses: [Option<Miss>; 2]| {
            excuse_if_all_are_cut_off(&mut misses);
            misses.map(|miss| miss.is_none())
        };
        assert_eq!(serving([Some(Miss::CutOff), None]), [false, true]);
        assert_eq!(
            serving([Some(Miss::CutOff), Some(Miss::Silence)]),
            [true, false]
        );
    }

    #[test]
    fn only_an_authoritative_soa_in_reply_to_the_query_is_an_answer() {
        let query = compose().unwrap();
        // The query ends with an OPT record of 11 bytes.
        let question_end = query.as_slice().len() - 11;
        let mut good = query.as_slice()[..question_end].to_vec();
        (good[2], good[7], good[11]) = (0x84, 1, 0);
        good.extend([0xc0, 12, 0, 6, 0, 1, 0, 0, 0, 9, 0, 22]);
        good.extend([0; 22]);
        let with_flipped = |offset: usize, bits: u8| {
            let mut reply = good.clone();
            reply[offset] ^= bits;
            judge(&query, &reply)
        };
        assert!(matches!(with_flipped(0, 0), Some(Ok(()))));
        // The ID, the response bit, the opcode and the name.
        for (offset, bits) in [(0, 1), (2, 0x80), (2, 0x28), (13, 1)] {
            assert!(with_flipped(offset, bits).is_none(), "{offset}");
        }
        // The authoritative bit, the count of answers and the answer's type.
        for (offset, bits) in [(2, 4), (7, 1), (question_end + 3, 1)] {
            assert!(
                matches!(
                    with_flipped(offset, bits),
                    Some(Err(Miss::NotAuthoritative))
                ),
                "{offset}"
            );
        }
        assert!(matches!(
            with_flipped(3, 5),
            Some(Err(Miss::Rcode(Rcode::REFUSED)))
        ));
        assert!((0..good.len()).all(|len| !matches!(judge(&query, &good[..len]), Some(Ok(())))));
        good[11] = 1;
        good.extend([0, 0, 41, 4, 208, 0, 0, 0, 0, 0, 6, 0, 15, 0, 2, 0, 3]);
        assert!(matches!(judge(&query, &good), Some(Err(Miss::CutOff))));
    }
}
