//! Makes a client's query into ours, and the resolver's answer into the client's.

use domain::base::{Message as DomainMessage, MessageBuilder};
use domain::net::client::request::{ComposeRequest, RequestMessage};
use srp_registry::{AnswerOptions, Transport};
use srp_wire::Message;

use crate::base::Count;
use crate::base::config::Config;
use crate::pipeline::Lookup;

/// No path fragments an answer of this size. A larger one is fetched over TCP.
const UPSTREAM_UDP_BYTES: u16 = 1232;

/// Only the question and its flags are passed on, and no option or record that the client has added.
pub(super) fn upstream_query(query: &Message<'_>) -> Option<RequestMessage<Vec<u8>>> {
    let original = DomainMessage::from_slice(query.bytes()).ok()?;
    let mut builder = MessageBuilder::new_vec().question();
    builder.header_mut().set_rd(true);
    builder.header_mut().set_cd(original.header().cd());
    builder.header_mut().set_ad(original.header().ad());
    builder.push(original.sole_question().ok()?).ok()?;
    let mut request = RequestMessage::new(builder.into_message()).ok()?;
    // The answer has an OPT record exactly if the query has, so it can go back as it is.
    if let Some(edns) = query.edns() {
        request.set_udp_payload_size(UPSTREAM_UDP_BYTES);
        request.set_dnssec_ok(edns.dnssec_ok());
    }
    Some(request)
}

/// The reply to the client, and how to count it.
pub(super) fn relayed(answer: &[u8], lookup: &Lookup, config: &Config) -> (Vec<u8>, Count) {
    let query = lookup.query();
    let mut options = AnswerOptions::default();
    options.is_for_thread = config.is_thread_device(lookup.client.address.ip());
    let fits = lookup.client.transport == Transport::Stream
        || answer.len() <= options.udp_bytes(query.edns(), config.udp.max_answer_bytes);
    let mut reply = Vec::new();
    let outcome = if fits {
        reply.extend_from_slice(answer);
        Count::ForwardAnswered
    } else {
        lookup.shape.write_truncated(&query, &mut reply);
        Count::ForwardTruncated
    };
    if let Ok(mut message) = DomainMessage::from_octets(&mut reply[..]) {
        message.header_mut().set_id(query.header().id());
        message.header_mut().set_aa(false);
    }
    (reply, outcome)
}
