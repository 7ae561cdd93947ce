//! What `discover` finds, and its text for a terminal. The field names are those of the JSON.

use std::net::{IpAddr, SocketAddr};

use serde::Serialize;

use crate::discovery::browse::Responder;
use crate::discovery::brski::Context;
use crate::dns::presentation;
use crate::terminal::one_line;

#[derive(Serialize)]
pub(super) struct Discovery {
    /// The name that was browsed or resolved.
    pub(super) name: String,
    /// The BRSKI choices that a responder had to support.
    pub(super) wanted: Option<Vec<&'static str>>,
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
pub(super) struct ResponderEntry {
    pub(super) instance: String,
    pub(super) name: String,
    pub(super) priority: u16,
    pub(super) weight: u16,
    pub(super) host: String,
    pub(super) port: u16,
    pub(super) addresses: Vec<IpAddr>,
    pub(super) txt: Vec<String>,
    /// The BRSKI choices that it supports, defaults included.
    pub(super) supports: Option<Vec<&'static str>>,
}

#[derive(Serialize)]
pub(super) struct Attempt {
    pub(super) instance: String,
    pub(super) address: SocketAddr,
    pub(super) error: Option<String>,
}

impl ResponderEntry {
    pub(super) fn new(responder: Responder, context: Option<Context>) -> Self {
        let Responder {
            instance,
            srv,
            txt,
            addresses,
        } = responder;
        let label = instance.iter().next().unwrap_or_default();
        Self {
            instance: one_line(&String::from_utf8_lossy(label)),
            name: presentation::name(&instance),
            priority: srv.priority,
            weight: srv.weight,
            host: presentation::name(&srv.target),
            port: srv.port,
            addresses,
            supports: context.map(|context| context.supported(&txt)),
            txt: txt.iter().map(|text| presentation::text(text)).collect(),
        }
    }

    pub(super) fn supports(&self, choice: &str) -> bool {
        self.supports.iter().flatten().any(|own| *own == choice)
    }

    fn lines(&self) -> Vec<String> {
        let addresses: Vec<_> = self.addresses.iter().map(IpAddr::to_string).collect();
        let txt: Vec<_> = self.txt.iter().map(|text| format!("\"{text}\"")).collect();
        let or_none = |words: Vec<String>| match words.is_empty() {
            true => "none".to_owned(),
            false => words.join(" "),
        };
        let mut lines = vec![
            self.instance.clone(),
            format!(
                "  target     {} port {}, priority {}, weight {}",
                self.host, self.port, self.priority, self.weight
            ),
            format!("  addresses  {}", or_none(addresses)),
            format!("  TXT        {}", or_none(txt)),
        ];
        let supports = self.supports.as_ref();
        lines.extend(supports.map(|choices| format!("  supports   {}", choices.join(" "))));
        lines
    }
}

impl Discovery {
    pub(super) fn lines(&self, tried_to_connect: bool) -> Vec<String> {
        let mut headline = format!("{}: {} found", self.name, self.found);
        if let Some(wanted) = &self.wanted {
            headline += &format!(", {} with {}", self.responders.len(), wanted.join(" "));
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
