//! Replies to updates, and error replies to anything.

use std::io::Write;

use smallvec::SmallVec;
use srp_wire::{Edns, Header, Message, Name, Opcode, Writer, option};

use crate::{Leases, Policy, Refusal, Transport};

/// An option's code and length.
const OPTION_HEADER_BYTES: usize = 4;

/// The little that a reply needs from its request, so that the request's buffer can go back early.
#[derive(Clone, Copy, Debug)]
pub struct ReplyShape {
    header: Header,
    /// No error reply is longer. Over UDP it is the request's length, so errors amplify nothing.
    max_error_bytes: u16,
    opt: Option<Opt>,
}

#[derive(Clone, Copy, Debug)]
struct Opt {
    udp_size: u16,
    dnssec_ok: bool,
    /// The code of SRP-RAS, if the request was an update that carried it.
    remove_all: Option<u16>,
    single_lease: bool,
}

impl ReplyShape {
    /// Notes what the reply to a request of `request_len` bytes must look like.
    pub fn new(
        header: Header,
        edns: Option<Edns<'_>>,
        request_len: usize,
        transport: Transport,
        policy: &Policy,
    ) -> Self {
        let opt = edns.map(|edns| Opt {
            udp_size: policy.max_udp_answer_bytes,
            dnssec_ok: edns.dnssec_ok(),
            remove_all: edns
                .options()
                .map(|(code, _)| code)
                .find(|&code| code == policy.remove_all_code && header.opcode() == Opcode::Update),
            single_lease: edns
                .options()
                .any(|(code, payload)| code == option::UPDATE_LEASE && payload.len() == 4),
        });
        let max_error_bytes = match transport {
            Transport::Udp => u16::try_from(request_len).unwrap_or(u16::MAX),
            Transport::Stream => u16::MAX,
        };
        Self {
            header,
            max_error_bytes,
            opt,
        }
    }

    /// For a datagram whose end, and so its OPT record, was cut off.
    ///
    /// Every SRP update has an OPT and a SIG record, so one that counts two is told the cause.
    pub fn of_oversized(header: Header, request_len: usize, policy: &Policy) -> Self {
        let shape = Self::new(header, None, request_len, Transport::Udp, policy);
        let opt = Opt {
            udp_size: policy.max_udp_answer_bytes,
            dnssec_ok: false,
            remove_all: None,
            single_lease: false,
        };
        Self {
            opt: (shape.is_update() && header.additional_count() >= 2).then_some(opt),
            ..shape
        }
    }

    /// Whether the request was an update.
    pub fn is_update(&self) -> bool {
        self.header.opcode() == Opcode::Update
    }

    /// Appends the reply to an update that succeeded.
    ///
    /// Apple's client reads the lease only from a reply with no zone section,
    /// the OPT as its one record, and the lease as the first option.
    pub fn write_grant(&self, granted: Leases, out: &mut Vec<u8>) {
        let mut writer = Writer::new(out, self.header, Header::LEN);
        if let Some(opt) = self.opt {
            let (lease, key_lease) = (granted.lease.to_be_bytes(), granted.key_lease.to_be_bytes());
            let leases = [&lease[..], if opt.single_lease { &[] } else { &key_lease }];
            writer.opt(
                opt.udp_size,
                opt.dnssec_ok,
                [(option::UPDATE_LEASE, leases)]
                    .into_iter()
                    .chain(opt.echo()),
            );
        }
        writer.finish();
    }

    /// Appends a reply that only tells the client to repeat `query` over TCP.
    pub fn write_truncated(&self, query: &Message<'_>, out: &mut Vec<u8>) {
        let mut writer = Writer::new(out, self.header, Header::LEN);
        writer.echo_questions(query);
        writer.enter_zone(Name::EMPTY, None);
        writer.set_truncated();
        if let Some(opt) = self.opt {
            writer.opt(opt.udp_size, opt.dnssec_ok, []);
        }
        writer.finish();
    }

    /// Appends an error reply. Resolvers match on the question, so that of a `query` is echoed.
    pub fn write_refusal(&self, refusal: Refusal, query: Option<&Message<'_>>, out: &mut Vec<u8>) {
        let mut writer = Writer::new(out, self.header, Header::LEN);
        writer.set_rcode(refusal.rcode());
        if let Some(query) = query.filter(|_| !self.is_update()) {
            writer.echo_questions(query);
        }
        if let Some(opt) = self.opt {
            let code = refusal.extended_error().to_be_bytes();
            let mut text = SmallVec::<[u8; 96]>::new();
            let _ = write!(text, "{refusal}");
            let used = writer.size()
                + Writer::OPT_BYTES
                + opt.remove_all.map_or(0, |_| OPTION_HEADER_BYTES);
            // Where the request was too short for all of it, the text goes first, then the code.
            let room = usize::from(self.max_error_bytes)
                .checked_sub(used + OPTION_HEADER_BYTES + code.len());
            let cause = room.map(|room| {
                (
                    option::EXTENDED_ERROR,
                    [&code[..], if text.len() <= room { &text } else { &[] }],
                )
            });
            writer.opt(
                opt.udp_size,
                opt.dnssec_ok,
                opt.echo().into_iter().chain(cause),
            );
        }
        writer.finish();
    }
}

impl Opt {
    fn echo<'a>(self) -> Option<(u16, [&'a [u8]; 2])> {
        self.remove_all.map(|code| (code, [&[][..]; 2]))
    }
}
