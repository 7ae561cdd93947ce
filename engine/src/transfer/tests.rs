//! The mirror without its thread.

use srp_testkit::{Record, Reply};
use srp_wire::{Header, Message};

use super::mirror::Mirror;
use super::outgoing::Content;
use crate::context::Shared;

/// A mirror that takes its feed only when it is told to.
pub(crate) struct SteppedMirror(Mirror);

impl SteppedMirror {
    /// For an engine that has started, and has no change on its way.
    pub(crate) fn new(shared: &Shared) -> Self {
        let feed = &shared.transfers.as_ref().unwrap().feed;
        let settings = shared.settings.load_full();
        feed.push(shared.registry.serial(), &settings, std::iter::empty());
        Self(Mirror::new(shared.registry.hosts(), feed.take().0.unwrap()))
    }

    pub(crate) fn catch_up(&mut self, shared: &Shared) {
        if let (Some(batch), _) = shared.transfers.as_ref().unwrap().feed.take() {
            self.0.apply(batch);
        }
    }

    /// The records in a full transfer, the capped RRsets, and the records left out of them.
    pub(crate) fn size(&self) -> [usize; 3] {
        let size = self.0.size();
        [size.records, size.omitted.rrsets, size.omitted.records]
    }

    /// Plans a transfer now. Each call of the result gives the answers of its next message.
    pub(crate) fn transfer(&self, since: Option<u32>) -> impl FnMut() -> Vec<Record> + use<> {
        let (mut content, mut is_written) = (Content::new(self.0.plan(since)), false);
        let request = srp_testkit::Secondary::default().request();
        move || {
            assert!(!is_written, "the transfer ended early");
            let query = Message::parse(Header::of_request(&request).unwrap(), &request);
            let mut out = Vec::new();
            is_written = content.write(&query.ok().unwrap(), &mut out);
            Reply::parse(&out).answers
        }
    }
}
