//! The replies that one wait for the sockets has brought.

/// Replies, each with the index of the socket that it came on.
#[derive(Default)]
pub(crate) struct Inbox {
    bytes: Vec<u8>,
    messages: Vec<(u32, std::ops::Range<usize>)>,
}

impl Inbox {
    pub(super) fn push(&mut self, socket_index: u32, message: &[u8]) {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(message);
        self.messages.push((socket_index, start..self.bytes.len()));
    }

    pub(super) fn clear(&mut self) {
        self.bytes.clear();
        self.messages.clear();
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (u32, &[u8])> {
        self.messages
            .iter()
            .map(|(socket_index, range)| (*socket_index, &self.bytes[range.clone()]))
    }
}
