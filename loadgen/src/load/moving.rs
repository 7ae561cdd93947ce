//! How a device moves between several servers. [`super::failover`] has the rules.

use std::io;

use hickory_proto::op::ResponseCode;

use super::message_ids::Owner;
use super::state::PendingUpdate;
use super::worker::Worker;

impl Worker<'_> {
    /// The socket that a device prefers, which leads to its present server.
    pub(super) fn socket_of(&self, slot: u32) -> u32 {
        let count = self.servers.count();
        slot / count % self.planned_sockets * count + self.server_of(slot)
    }

    /// Call this before each transmission. A message that goes again goes to the next server.
    pub(super) fn choose_server(
        &mut self,
        slot: u32,
        update: &mut PendingUpdate,
        now: u64,
    ) -> io::Result<()> {
        let mut wanted = self.server_of(slot);
        if update.transaction.is_some() && !update.is_refused {
            self.servers.note_failed(wanted, update.sent, now);
            update.has_moved = true;
            wanted += 1;
        }
        let server = self.servers.choose(wanted, now);
        self.move_to(slot, server);
        let is_elsewhere = |socket| self.pool.server_of(socket) != server;
        if let Some(old) = (update.transaction).filter(|old| is_elsewhere(old.socket_index)) {
            self.release_message_id(update, now);
            // With the same ID it is the same message, as a device would send it.
            let mut next_id = old.id;
            let ids = || std::mem::replace(&mut next_id, rand::random());
            let socket = self.socket_of(slot);
            let owner = Owner::Device(slot);
            update.transaction =
                Some(self.message_ids.claim(&mut self.pool, socket, owner, ids)?);
        }
        Ok(())
    }

    /// Takes note of a reply to the device's update.
    pub(super) fn judge_server(
        &mut self,
        slot: u32,
        update: &mut PendingUpdate,
        rcode: ResponseCode,
        now: u64,
    ) {
        let server = self.server_of(slot);
        match rcode {
            ResponseCode::NoError => {
                self.servers.note_accepted(server, now);
                let counts = &mut self.stats.accepted_by_server;
                counts.resize(self.servers.count() as usize, 0);
                counts[server as usize] += 1;
                if update.has_moved {
                    self.stats.failover.record(now - update.due);
                }
            }
            ResponseCode::ServFail => {
                self.servers.note_failed(server, update.sent, now);
                update.has_moved = true;
                self.move_to(slot, server + 1);
            }
            _ => {}
        }
    }

    fn server_of(&self, slot: u32) -> u32 {
        (slot + u32::from(self.devices[slot as usize].moves)) % self.servers.count()
    }

    fn move_to(&mut self, slot: u32, server: u32) {
        let count = self.servers.count();
        self.devices[slot as usize].moves = ((server + count - slot % count) % count) as u8;
    }
}
