//! Finds the responders of one service: hears their floods, and asks by discovery.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::Duration;

use rand::Rng;
use rand::rngs::StdRng;

use super::message::{Body, Host, Locator, Message, Objective};
use super::objectives::{self, F_DISC, F_SYNCH};
use crate::discovery::browse::limit_note;
use crate::discovery::brski::{Service, Variations};
use crate::discovery::responder::{Offer, Responder};
use crate::limits::{MAX_GRASP_VALUES, MAX_RESPONDERS};
use crate::link::{Heard, Node, Notes, Outgoing, Route, is_link_local};

/// The first wait before an unanswered discovery is repeated, which RFC 8085 sets. It then doubles.
const FIRST_WAIT: Duration = Duration::from_secs(3);
/// The search goes on past its time until it has heard nothing new for this long.
const QUIET: Duration = Duration::from_millis(500);

/// What was said of a socket, and when that expires. `None` is a response that names no variation.
type Statement = (Option<Variations>, Duration);

pub(crate) struct Seeker {
    service: Service,
    name: &'static str,
    initiator: IpAddr,
    sessions: Vec<u32>,
    /// When the discovery is next sent. It is not repeated once it has an answer.
    due: Option<Duration>,
    sockets: HashMap<Locator, Vec<Statement>>,
    last_news: Option<Duration>,
    stopped_at: Option<Duration>,
    rng: StdRng,
    notes: Notes,
}

impl Seeker {
    /// `name` is the objective of `service`.
    pub(crate) fn new(
        service: Service,
        name: &'static str,
        initiator: IpAddr,
        rng: StdRng,
    ) -> Self {
        Self {
            service,
            name,
            initiator,
            sessions: Vec::new(),
            due: Some(Duration::ZERO),
            sockets: HashMap::new(),
            last_news: None,
            stopped_at: None,
            rng,
            notes: Notes::default(),
        }
    }

    /// RFC 8990 lets a flood replace an earlier one for the same socket. The draft floods a socket
    /// once for each variation, so here they add up.
    fn learn(&mut self, locator: Locator, stated: Option<Variations>, ttl_ms: u32, now: Duration) {
        if locator.protocol != self.service.protocol {
            return;
        }
        if self.sockets.len() == MAX_RESPONDERS && !self.sockets.contains_key(&locator) {
            return self.notes.add(limit_note());
        }
        let expiry = match ttl_ms {
            0 => Duration::MAX,
            _ => now + Duration::from_millis(ttl_ms.into()),
        };
        let statements = self.sockets.entry(locator).or_default();
        if let Some(known) = statements.iter_mut().find(|known| known.0 == stated) {
            known.1 = expiry;
        } else if statements.len() < MAX_GRASP_VALUES {
            statements.push((stated, expiry));
            self.last_news = Some(now);
        }
    }

    fn hear_flood(
        &mut self,
        objective: &Objective,
        locator: Option<Locator>,
        ttl_ms: u32,
        now: Duration,
    ) {
        if !objectives::has_name(objective, self.name) {
            return;
        }
        let Some(locator) = locator else {
            let note = format!("{} was flooded with no TCP or UDP socket", self.name);
            return self.notes.add(note);
        };
        let stated = objectives::stated_variation(objective, self.service);
        let stated = stated.unwrap_or_else(|| Variations::from_strings([], self.service));
        self.learn(locator, Some(stated), ttl_ms, now);
    }

    /// The responders that were still valid when the time was up.
    pub(crate) fn responders(&self) -> Vec<Responder> {
        let now = self.stopped_at.unwrap_or_default();
        let responder = |(locator, statements): (&Locator, &Vec<Statement>)| {
            let live = || statements.iter().filter(|(_, expiry)| *expiry > now);
            live().next()?;
            let mut variations = Variations::default();
            live()
                .flat_map(|(stated, _)| stated)
                .for_each(|stated| variations.add(stated));
            if variations == Variations::default() {
                variations = Variations::from_strings([], self.service);
            }
            let host = match &locator.host {
                Host::Address(address) => address.to_string(),
                Host::Name(name) => name.clone(),
            };
            let offer = Offer {
                service: self.service,
                variations,
            };
            Some(Responder::at(&host, locator.port, self.name, offer))
        };
        self.sockets.iter().filter_map(responder).collect()
    }
}

impl Node for Seeker {
    fn hear(&mut self, packet: &Heard, now: Duration) {
        let sender = packet.source.ip();
        let read = match is_link_local(sender) {
            true => Message::read(&packet.bytes),
            false => Err("its source is not link-local"),
        };
        let message = match read {
            Ok(Some(message)) => message,
            Ok(None) => return,
            Err(cause) => {
                return self
                    .notes
                    .add(format!("ignored a message from {sender}: {cause}"));
            }
        };
        let is_ours =
            message.initiator == self.initiator && self.sessions.contains(&message.session);
        match message.body {
            Body::Flood { ttl_ms, objectives } => {
                for (objective, locator) in objectives {
                    self.hear_flood(&objective, locator, ttl_ms, now);
                }
            }
            Body::Response {
                ttl_ms,
                locators,
                objective,
            } if is_ours
                && objective
                    .iter()
                    .all(|one| objectives::has_name(one, self.name)) =>
            {
                self.due = None;
                let stated =
                    objective.and_then(|one| objectives::stated_variation(&one, self.service));
                for locator in locators {
                    self.learn(locator, stated.clone(), ttl_ms, now);
                }
            }
            _ => {}
        }
    }

    /// The discovery names no variation. A responder may echo its objective, and would then seem to
    /// support whatever was asked for.
    fn next_packet(&mut self, now: Duration) -> Option<Outgoing> {
        self.due
            .filter(|&due| due <= now && self.stopped_at.is_none())?;
        self.due = Some(now + FIRST_WAIT * 2u32.saturating_pow(self.sessions.len() as u32));
        let message = Message {
            session: self.rng.random(),
            initiator: self.initiator,
            body: Body::Discovery(objectives::on_link(self.name, F_DISC | F_SYNCH, None)),
        };
        self.sessions.push(message.session);
        Some(Outgoing {
            bytes: message.write(),
            route: Route::Groups,
        })
    }

    fn stop(&mut self, now: Duration) {
        self.stopped_at = Some(now);
    }

    fn is_done(&self, now: Duration) -> bool {
        self.stopped_at.is_some() && self.last_news.is_none_or(|news| now >= news + QUIET)
    }

    fn notes(&mut self) -> &mut Notes {
        &mut self.notes
    }
}
