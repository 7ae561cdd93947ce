//! Fills packets with groups.

use crate::group::{Form, Group};
use crate::interface::{HEADER_BYTES, MAX_PACKET_BYTES};
use crate::record::rrsets;

#[derive(Clone)]
pub(crate) struct Packer {
    form: Form,
    payload_bytes: usize,
    tsr_option: u16,
    /// The most packets to make.
    room: usize,
    packets: Vec<Packed>,
}

/// A group that fits one packet, and that packet.
#[derive(Clone)]
pub(crate) struct Packed {
    pub group: Group,
    pub bytes: Vec<u8>,
}

impl Packer {
    pub(crate) fn new(form: Form, payload_bytes: usize, tsr_option: u16, room: usize) -> Self {
        Self {
            form,
            payload_bytes,
            tsr_option,
            room,
            packets: Vec::new(),
        }
    }

    /// Adds the group, in one packet if any can hold it. Returns `false` if there is no room for it.
    pub(crate) fn add(&mut self, group: &Group) -> bool {
        if self.join(group) {
            return true;
        }
        let free = self.room - self.packets.len();
        if free == 0 {
            return false;
        }
        if let Some(whole) = self.pack(Group::default().merged(group)) {
            self.packets.push(whole);
            return true;
        }
        let mut parts = self.split(group);
        // A group that is larger than all the room could wait for ever, so it gets what there is.
        if parts.len() > free && !self.packets.is_empty() {
            return false;
        }
        parts.truncate(free);
        self.packets.extend(parts);
        true
    }

    /// Adds the group to the last packet. Returns `false` if it does not fit there.
    pub(crate) fn join(&mut self, group: &Group) -> bool {
        let last = self.packets.last();
        let joined = (last.filter(|last| last.group.has_room_for_services(group)))
            .and_then(|last| self.pack(last.group.merged(group)));
        let Some((joined, last)) = joined.zip(self.packets.last_mut()) else {
            return false;
        };
        *last = joined;
        true
    }

    pub(crate) fn finish(self) -> Vec<Packed> {
        self.packets
    }

    fn pack(&self, group: Group) -> Option<Packed> {
        self.pack_within(group, self.payload_bytes)
    }

    fn pack_within(&self, group: Group, limit: usize) -> Option<Packed> {
        let bytes = group.encode(self.form, limit, self.tsr_option)?;
        Some(Packed { group, bytes })
    }

    /// Spreads the answers over as many packets as they need. The first packet also gets those other
    /// RRsets that fit.
    fn split(&self, group: &Group) -> Vec<Packed> {
        let mut parts = Vec::new();
        if !group.questions.is_empty() {
            parts.extend(self.pack(Group {
                questions: group.questions.clone(),
                ..Group::default()
            }));
        }
        for record in &group.answers {
            let one = Group::of_answers(vec![record.clone()]);
            if !self.extend(parts.last_mut(), &one) {
                // A record may exceed the MTU only in a packet of its own (RFC 6762 §17).
                parts.extend(self.pack_within(one, MAX_PACKET_BYTES - HEADER_BYTES));
            }
        }
        for rrset in rrsets(&group.authorities) {
            let mut extra = Group::default();
            extra.authorities.extend_from_slice(rrset);
            self.extend(parts.first_mut(), &extra);
        }
        for rrset in rrsets(&group.additionals) {
            let mut extra = Group::default();
            extra.additionals.extend_from_slice(rrset);
            self.extend(parts.first_mut(), &extra);
        }
        parts
    }

    fn extend(&self, part: Option<&mut Packed>, extra: &Group) -> bool {
        let Some(part) = part else { return false };
        let extended = self.pack(part.group.merged(extra));
        extended.map(|extended| *part = extended).is_some()
    }
}
