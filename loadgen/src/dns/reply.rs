//! What a registrar's reply to an update says.

use hickory_proto::op::{Message, ResponseCode};
use hickory_proto::rr::rdata::opt::EdnsOption;

use super::edns::{EXTENDED_ERROR_OPTION, UPDATE_LEASE_OPTION};
use crate::limits::MAX_REASON_CHARS;
use crate::terminal::one_line;

pub(crate) struct UpdateReply {
    pub(crate) rcode: ResponseCode,
    pub(crate) lease_s: Option<u32>,
    pub(crate) key_lease_s: Option<u32>,
    pub(crate) echoes_ras: bool,
    /// The Extended DNS Error (RFC 8914), safe to print.
    pub(crate) reason: Option<String>,
}

impl UpdateReply {
    pub(crate) fn new(message: &Message, ras_code: u16) -> Self {
        let option = |wanted: u16| {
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
        };
        let leases = option(UPDATE_LEASE_OPTION)
            .unwrap_or_default()
            .as_chunks::<4>()
            .0;
        let reason = option(EXTENDED_ERROR_OPTION)
            .and_then(<[u8]>::split_first_chunk)
            .map(
                |(code, text)| match String::from_utf8_lossy(text).trim_end_matches('\0') {
                    "" => format!("extended error {}", u16::from_be_bytes(*code)),
                    text => one_line(&text.chars().take(MAX_REASON_CHARS).collect::<String>()),
                },
            );
        Self {
            rcode: message.metadata.response_code,
            lease_s: leases.first().copied().map(u32::from_be_bytes),
            key_lease_s: leases.get(1).copied().map(u32::from_be_bytes),
            echoes_ras: option(ras_code).is_some(),
            reason,
        }
    }

    /// The rcode, with the server's reason if it gave one.
    pub(crate) fn outcome(&self) -> String {
        let rcode = rcode_name(self.rcode.into());
        self.reason
            .as_ref()
            .map_or_else(|| rcode.clone(), |reason| format!("{rcode}: {reason}"))
    }
}

/// The mnemonic that `dig` prints.
pub(crate) fn rcode_name(rcode: u16) -> String {
    const NAMES: [&str; 11] = [
        "NOERROR", "FORMERR", "SERVFAIL", "NXDOMAIN", "NOTIMP", "REFUSED", "YXDOMAIN", "YXRRSET",
        "NXRRSET", "NOTAUTH", "NOTZONE",
    ];
    match NAMES.get(usize::from(rcode)) {
        Some(name) => (*name).to_owned(),
        None if rcode == 16 => "BADVERS".to_owned(),
        None => format!("RCODE{rcode}"),
    }
}

/// Whether a reply with this rcode says what the zone holds at the name that was queried.
pub(crate) fn is_answer(rcode: ResponseCode) -> bool {
    matches!(rcode, ResponseCode::NoError | ResponseCode::NXDomain)
}
