//! The mirror without its thread.

use srp_testkit::{Record, Reply};
use srp_wire::{Header, Message};

use super::mirror::Mirror;
use super::outgoing::Content;
use crate::feed::Reader;

/// A mirror that reads the feed only when it is told to.
pub(crate) struct SteppedMirror {
    reader: Reader,
    mirror: Option<Mirror>,
}

impl SteppedMirror {
    /// The engine must have published a serial, and have no change on its way.
    pub(crate) fn new(reader: Reader) -> Self {
        let mut stepped = Self {
            reader,
            mirror: None,
        };
        stepped.catch_up();
        stepped
    }

    pub(crate) fn catch_up(&mut self) {
        if let Some(news) = self.reader.take() {
            Mirror::follow(&mut self.mirror, news);
        }
    }

    /// The records in a full transfer, the capped RRsets, and the records left out of them.
    pub(crate) fn size(&self) -> [usize; 3] {
        let size = self.mirror.as_ref().unwrap().size();
        [size.records, size.omitted.rrsets, size.omitted.records]
    }

    /// Plans a transfer now. Each call of the result gives the answers of its next message.
    pub(crate) fn transfer(&self, since: Option<u32>) -> impl FnMut() -> Vec<Record> + use<> {
        let mut content = Content::new(self.mirror.as_ref().unwrap().plan(since));
        let mut is_written = false;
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
