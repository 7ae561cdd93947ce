//! Floods a fleet's objectives, and answers the discovery of them.

use std::collections::{BTreeMap, VecDeque};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use rand::Rng;
use rand::rngs::StdRng;

use super::message::{Body, Locator, MAX_MESSAGE_BYTES, Message, Objective};
use super::objectives::{self, F_DISC};
use crate::discovery::brski::Revision;
use crate::discovery::responder::Responder;
use crate::limits::MAX_GRASP_DISCOVERIES;
use crate::link::{
    Heard, MAX_PACKET_BYTES, Node, Notes, Outgoing, Route, is_link_local, spread_delay,
};

/// The period of a flood, and how long it is valid, as in RFC 8995.
const PERIOD: Duration = Duration::from_secs(60);
const TTL: Duration = Duration::from_secs(180);
/// An address locator has at most 23 bytes, and the rest of a response fits the room of 16 more.
const LOCATORS_PER_RESPONSE: usize = MAX_MESSAGE_BYTES / 23 - 16;

/// A discovery that is being answered.
struct Asker {
    socket: SocketAddr,
    session: u32,
    initiator: IpAddr,
    due: Duration,
    /// Positions in [`Announcer::responses`].
    unsent: Vec<usize>,
}

pub(crate) struct Announcer {
    initiator: IpAddr,
    /// The objectives of each packet of a flood.
    flood: Vec<Vec<(Objective, Option<Locator>)>>,
    next_of_flood: usize,
    flood_due: Duration,
    /// A response has one objective, so each variation has its own, as if from another responder.
    responses: Vec<(Objective, Vec<Locator>)>,
    askers: VecDeque<Asker>,
    end: Duration,
    is_stopped: bool,
    rng: StdRng,
    notes: Notes,
}

/// Splits a flood so that no packet is fragmented (RFC 8990 §2.5.3).
fn packets(
    all: &[(Objective, Locator)],
    initiator: IpAddr,
) -> Vec<Vec<(Objective, Option<Locator>)>> {
    let size = |objectives| {
        let body = Body::Flood {
            ttl_ms: u32::MAX,
            objectives,
        };
        let message = Message {
            session: u32::MAX,
            initiator,
            body,
        };
        message.write().len()
    };
    let empty = size(Vec::new());
    let mut packets: Vec<Vec<_>> = Vec::new();
    let mut room = 0;
    for (objective, locator) in all {
        let pair = (objective.clone(), Some(locator.clone()));
        let bytes = size(vec![pair.clone()]) - empty;
        if bytes > room {
            packets.push(Vec::new());
            // The length of the outer array may take one more byte.
            room = MAX_PACKET_BYTES - empty - 1;
        }
        room = room.saturating_sub(bytes);
        packets
            .last_mut()
            .into_iter()
            .for_each(|last| last.push(pair.clone()));
    }
    packets
}

fn responses(all: &[(Objective, Locator)]) -> Vec<(Objective, Vec<Locator>)> {
    let mut groups = BTreeMap::new();
    for (objective, locator) in all {
        let value = objective.value.as_ref().and_then(|value| value.as_text());
        let group = groups.entry((&objective.name, value));
        let (_, locators) = group.or_insert((objective, Vec::new()));
        locators.push(locator.clone());
    }
    let mut responses = Vec::new();
    for (objective, locators) in groups.into_values() {
        let mut objective = objective.clone();
        objective.flags |= F_DISC;
        let parts = locators.chunks(LOCATORS_PER_RESPONSE);
        responses.extend(parts.map(|part| (objective.clone(), part.to_vec())));
    }
    responses
}

impl Announcer {
    /// GRASP cannot withdraw an objective, so none is valid past `end`.
    pub(crate) fn new(
        responders: &[Responder],
        revision: Revision,
        initiator: IpAddr,
        end: Duration,
        rng: StdRng,
    ) -> Self {
        let all = responders
            .iter()
            .flat_map(|one| objectives::of(one, revision));
        let all: Vec<_> = all.collect();
        Self {
            initiator,
            flood: packets(&all, initiator),
            next_of_flood: 0,
            flood_due: Duration::ZERO,
            responses: responses(&all),
            askers: VecDeque::new(),
            end,
            is_stopped: false,
            rng,
            notes: Notes::default(),
        }
    }

    /// It is never 0, which would mean for ever.
    fn ttl_ms(&self, now: Duration) -> u32 {
        (self.end.saturating_sub(now).min(TTL).as_millis() as u32).max(1)
    }

    fn next_response(&mut self, now: Duration) -> Option<Outgoing> {
        let position = self.askers.iter().position(|asker| asker.due <= now)?;
        let mut asker = self.askers.remove(position)?;
        let (objective, locators) = self.responses[asker.unsent.pop()?].clone();
        let message = Message {
            session: asker.session,
            initiator: asker.initiator,
            body: Body::Response {
                ttl_ms: self.ttl_ms(now),
                locators,
                objective: Some(objective),
            },
        };
        let route = Route::Stream(asker.socket);
        if !asker.unsent.is_empty() {
            self.askers.push_back(asker);
        }
        let bytes = message.write();
        Some(Outgoing { bytes, route })
    }

    fn next_flood(&mut self, now: Duration) -> Option<Outgoing> {
        let objectives = self
            .flood
            .get(self.next_of_flood)
            .filter(|_| now >= self.flood_due)?;
        let message = Message {
            session: self.rng.random(),
            initiator: self.initiator,
            body: Body::Flood {
                ttl_ms: self.ttl_ms(now),
                objectives: objectives.clone(),
            },
        };
        self.next_of_flood = (self.next_of_flood + 1) % self.flood.len();
        if self.next_of_flood == 0 {
            self.flood_due = now.max(self.flood_due + PERIOD);
        }
        Some(Outgoing {
            bytes: message.write(),
            route: Route::Groups,
        })
    }
}

impl Node for Announcer {
    fn hear(&mut self, packet: &Heard, now: Duration) {
        let Ok(Some(message)) = Message::read(&packet.bytes) else {
            return;
        };
        let Body::Discovery(wanted) = &message.body else {
            return;
        };
        let is_repeat = |asker: &Asker| {
            (asker.session, asker.initiator) == (message.session, message.initiator)
        };
        if !is_link_local(packet.source.ip()) || self.askers.iter().any(is_repeat) {
            return;
        }
        let matches =
            |&position: &usize| objectives::has_name(wanted, &self.responses[position].0.name);
        let unsent: Vec<_> = (0..self.responses.len()).filter(matches).collect();
        if unsent.is_empty() {
            return;
        }
        if self.askers.len() == MAX_GRASP_DISCOVERIES {
            let note =
                format!("a discovery was dropped while {MAX_GRASP_DISCOVERIES} others waited");
            return self.notes.add(note);
        }
        self.askers.push_back(Asker {
            socket: packet.source,
            session: message.session,
            initiator: message.initiator,
            due: now + spread_delay(&mut self.rng),
            unsent,
        });
    }

    fn next_packet(&mut self, now: Duration) -> Option<Outgoing> {
        self.next_response(now).or_else(|| self.next_flood(now))
    }

    fn stop(&mut self, _: Duration) {
        self.is_stopped = true;
    }

    fn is_done(&self, _: Duration) -> bool {
        self.is_stopped
    }

    fn notes(&mut self) -> &mut Notes {
        &mut self.notes
    }
}
