//! Answers a resolver that knows nothing of mDNS, such as `dig` (RFC 6762 §6.7).

use std::net::SocketAddr;

use crate::answers::{MAX_NARROW_BROWSE, answer};
use crate::catalog::Catalog;
use crate::group::{Form, Group};
use crate::heard::Heard;
use crate::name::OwnedName;
use crate::record::{Record, rrsets};
use crate::sender::Sender;
use crate::wide_browse::WideBrowses;
use crate::{Event, Family, Output};

/// The UDP payload that every resolver accepts.
const PLAIN_UDP_BYTES: usize = 512;
/// A resolver asks one question. A query with more than this many is not answered.
const MAX_QUESTIONS: usize = 16;

/// Sends one packet, with as many answers as fit. A wide browse gets a different part each time.
pub(crate) fn answer_legacy(
    query: &Heard,
    asker: SocketAddr,
    wide: &mut WideBrowses,
    sender: &Sender,
    catalog: &Catalog<'_>,
    out: &mut Output,
) {
    if query.questions.len() > MAX_QUESTIONS {
        return out.note(Event::QuestionDropped);
    }
    let asked_bytes = usize::from(query.udp_size.unwrap_or(0));
    let mut reply = Reply {
        group: Group::default(),
        id: query.header.id(),
        is_truncated: false,
        limit: asked_bytes.clamp(PLAIN_UDP_BYTES, sender.interface.payload_bytes()),
        additionals: Vec::new(),
    };
    let questions = query.questions.iter();
    (reply.group.questions)
        .extend(questions.flat_map(|asked| Group::asking(&asked.name, &asked.rtypes).questions));
    for asked in &query.questions {
        match answer(&asked.name, &asked.rtypes, catalog) {
            Some(groups) => _ = groups.into_iter().all(|group| reply.add(group)),
            None => {
                reply.add_page(&asked.name, Family::of(asker.ip()), wide, catalog);
                out.note(Event::BrowseCut);
            }
        }
    }
    if let Some(bytes) = reply.finish() {
        out.note(Event::Answered);
        sender.send(asker, bytes, out);
    }
}

struct Reply {
    group: Group,
    id: u16,
    is_truncated: bool,
    limit: usize,
    /// They get the room that the answers leave.
    additionals: Vec<Record>,
}

impl Reply {
    /// Returns whether the group's answers fit.
    fn add(&mut self, group: Group) -> bool {
        let fits = self.extend(&Group::of_answers(group.answers));
        self.is_truncated |= !fits;
        if fits {
            self.additionals.extend(group.additionals);
        }
        fits
    }

    fn add_page(
        &mut self,
        name: &OwnedName,
        family: Family,
        wide: &mut WideBrowses,
        catalog: &Catalog<'_>,
    ) {
        let mut position = wide.take_position(name, family);
        let mut page = catalog.page(name, position, 2 * MAX_NARROW_BROWSE);
        if page.is_empty() {
            page = catalog.page(name, 0, 2 * MAX_NARROW_BROWSE);
        }
        for (index, listing) in page.into_iter().enumerate() {
            let fits = listing.groups.into_iter().all(|group| self.add(group));
            // A host that never fits must not stop every later browse.
            if fits || index == 0 {
                position = listing.position + 1;
            }
            if !fits {
                break;
            }
        }
        self.is_truncated = true;
        wide.keep_position(name, family, position);
    }

    fn extend(&mut self, extra: &Group) -> bool {
        let extended = self.group.merged(extra);
        let fits = self.encode(&extended).is_some();
        if fits {
            self.group = extended;
        }
        fits
    }

    /// `None` if we hold none of the names.
    fn finish(mut self) -> Option<Vec<u8>> {
        if self.group.answers.is_empty() && !self.is_truncated {
            return None;
        }
        let additionals = std::mem::take(&mut self.additionals);
        for rrset in rrsets(&additionals) {
            let mut extra = Group::default();
            extra.additionals.extend_from_slice(rrset);
            if !self.extend(&extra) {
                break;
            }
        }
        self.encode(&self.group)
    }

    fn encode(&self, group: &Group) -> Option<Vec<u8>> {
        let form = Form::Legacy {
            id: self.id,
            is_truncated: self.is_truncated,
        };
        group.encode(form, self.limit, 0)
    }
}
