//! Writes the replies to updates, and the error replies to any request.

use std::io::Write;

use smallvec::SmallVec;
use srp_wire::{Edns, Header, Message, Name, Opcode, Writer, option};

use crate::{Leases, Policy, Refusal, Transport};

/// An option's code and length.
const OPTION_HEADER_BYTES: usize = 4;

/// What a reply needs from its request, copied so that the request's buffer can be released early.
#[derive(Clone, Copy, Debug)]
pub struct ReplyShape {
    header: Header,
    /// The limit on an error reply. Over UDP it is the request's length, so that errors cannot
    /// amplify traffic.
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

    /// The shape for a datagram that was too long for its buffer, and so has lost its OPT record.
    ///
    /// Every SRP update has an OPT and a SIG record. So an update that counts two additional
    /// records is assumed to support EDNS, and its reply gets an Extended DNS Error.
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
            let lease = granted.lease.to_be_bytes();
            let key_lease = granted.key_lease.to_be_bytes();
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

    /// Appends an error reply. The question of a `query` is echoed, because resolvers match replies
    /// by it.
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
            // If the reply would be longer than the request, the text is left out first, and then
            // the whole option.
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
