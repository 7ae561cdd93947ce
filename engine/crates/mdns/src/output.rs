//! What the proxy asks of its caller, and what it counts.

use std::net::SocketAddr;

use srp_registry::Discovered;

use crate::{Conflict, Ticket};

/// A packet to send.
#[derive(Debug)]
pub struct Datagram {
    /// The index of the interface that it leaves by.
    pub interface: u32,
    /// A multicast group, or a host on the link.
    pub to: SocketAddr,
    /// The UDP payload.
    pub bytes: Vec<u8>,
}

/// How the probe of an update's new names has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// No other responder has objected.
    Free,
    /// Another responder holds one of the names.
    Held,
    /// There was no room to probe now. The names are probed after the update has been committed.
    Postponed,
}

/// The caller empties the lists after each call, and keeps the value for the sake of its counts.
#[derive(Default)]
pub struct Output {
    /// The packets to send, in order.
    pub datagrams: Vec<Datagram>,
    /// The probes that have ended.
    pub verdicts: Vec<(Ticket, Verdict)>,
    /// The searches that have ended. `None` stands for a question that could not be asked.
    pub findings: Vec<(Ticket, Option<Discovered>)>,
    /// The conflicts that were just found.
    pub conflicts: Vec<Conflict>,
    counts: [u64; Event::ALL.len()],
}

impl Output {
    /// How often `event` has happened.
    pub fn count(&self, event: Event) -> u64 {
        self.counts.get(event as usize).copied().unwrap_or_default()
    }

    pub(crate) fn note(&mut self, event: Event) {
        if let Some(count) = self.counts.get_mut(event as usize) {
            *count += 1;
        }
    }
}

macro_rules! events {
    ($($variant:ident = $label:literal, $text:literal;)*) => {
        /// Something that the proxy counts.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Event {
            $(#[doc = $text] $variant,)*
        }

        impl Event {
            /// Every event, with a stable word for metrics.
            pub const ALL: &[(Event, &str)] = &[$((Event::$variant, $label),)*];
        }
    };
}

events! {
    Received = "received", "A packet has come from another program.";
    Malformed = "malformed", "A packet could not be read.";
    OffLink = "off_link", "A query wanted a unicast answer, and its source is not on the link.";
    SentMulticast = "sent_multicast", "A packet was sent to a group.";
    SentUnicast = "sent_unicast", "A packet was sent to one host.";
    Answered = "answered", "A question was answered.";
    QuestionDropped = "question_dropped", "A question found no room to wait in.";
    BrowseCut = "browse_cut", "A wide browse got only a part of its answer.";
    Announced = "announced", "A change of a host was announced.";
    AnnouncementDropped = "announcement_dropped", "A change was not announced, or only in part.";
    Probed = "probed", "The names of a host were probed, and found free.";
    ProbePostponed = "probe_postponed", "An update was answered before its names were probed.";
    ProbeDropped = "probe_dropped", "A name found no room to wait for its probe.";
    Conflict = "conflict", "Another responder was found to hold a name.";
    Yielded = "yielded", "A host was left to a proxy with a later registration of it.";
    SearchFound = "search_found", "A search found records on the link.";
    SearchEmpty = "search_empty", "A search found nothing on the link.";
    SearchNotAsked = "search_not_asked", "A search ended before its question could be sent.";
    CacheFull = "cache_full", "A discovered record found no room in the cache.";
}
