//! What `discover` finds, and its text for a terminal. The field names are those of the JSON.

use std::net::SocketAddr;

use serde::Serialize;

use crate::cli::Mechanism;
use crate::commands::responders::ResponderEntry;
use crate::discovery::brski::{Protocol, Role};

#[derive(Serialize)]
pub(super) struct Discovery {
    /// The name that was browsed or resolved, the objective, or the request for links.
    pub(super) name: String,
    pub(super) via: Mechanism,
    /// The role and protocol of every responder.
    pub(super) role: Option<Role>,
    pub(super) protocol: Protocol,
    /// The first of the preferences.
    pub(super) wanted: Option<Vec<&'static str>>,
    /// Lists of BRSKI choices, the best first. A responder had to support all choices of one.
    pub(super) preferences: Vec<Vec<&'static str>>,
    /// How many responders there were before those with another variation were left out.
    pub(super) found: usize,
    /// The responders, in the order in which to contact them.
    pub(super) responders: Vec<ResponderEntry>,
    pub(super) attempts: Vec<Attempt>,
    pub(super) connected: Option<SocketAddr>,
    pub(super) notes: Vec<String>,
    pub(super) passed: bool,
}

#[derive(Serialize)]
pub(super) struct Attempt {
    pub(super) instance: String,
    pub(super) address: SocketAddr,
    pub(super) error: Option<String>,
}

impl Discovery {
    pub(super) fn lines(&self, tried_to_connect: bool) -> Vec<String> {
        let mut headline = format!("{}: {} found", self.name, self.found);
        if !self.preferences.is_empty() {
            let wanted: Vec<_> = self.preferences.iter().map(|one| one.join(" ")).collect();
            headline += &format!(", {} with {}", self.responders.len(), wanted.join(" or "));
        }
        let mut lines = vec![headline];
        lines.extend(self.responders.iter().flat_map(ResponderEntry::lines));
        lines.extend(self.attempts.iter().map(|attempt| {
            let responder = format!("{} at {}", attempt.instance, attempt.address);
            match &attempt.error {
                Some(error) => format!("cannot connect to {responder}: {error}"),
                None => format!("connected to {responder}"),
            }
        }));
        lines.extend(self.notes.iter().map(|note| format!("note: {note}")));
        if tried_to_connect && self.connected.is_none() {
            lines.push("no responder accepted a connection".to_owned());
        }
        lines
    }
}
