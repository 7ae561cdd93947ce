//! `announce`: makes one responder or a fleet visible on a link, for a limited time.

#[cfg(test)]
mod examples;
mod fleet;
mod listeners;
mod ports;
mod profile;
mod spelling;

use std::ops::ControlFlow;
use std::sync::atomic::Ordering;

use rand::SeedableRng;
use rand::rngs::StdRng;
use serde::Serialize;

use self::fleet::Fleet;
use self::listeners::{Connections, Listeners};
use super::responders::ResponderEntry;
use crate::cli::{AnnounceArgs, LinkMechanism, choice_name};
use crate::error::{Error, Result};
use crate::link::{self, Interface, Link, Node, Schedule, Traffic};
use crate::{coap, grasp, interrupt, mdns, output, terminal};

/// Responders that the text shows. The JSON has all.
const SHOWN: usize = 5;

/// The field names are those of the JSON.
#[derive(Serialize)]
struct Announcement {
    via: LinkMechanism,
    interface: String,
    seed: u64,
    responders: Vec<ResponderEntry>,
    messages: Traffic,
    /// Names that another responder holds.
    conflicts: usize,
    connections: Vec<Connections>,
    notes: Vec<String>,
    passed: bool,
}

pub(super) fn run(args: &AnnounceArgs) -> Result<bool> {
    args.json
        .as_deref()
        .map_or(Ok(()), output::check_writable)?;
    let profile = profile::from_args(args)?;
    let interface = Interface::named(&args.interface)?;
    let fleet = Fleet::new(args, profile, &interface)?;
    let rng = StdRng::from_os_rng();
    let announcement = match args.via {
        LinkMechanism::Mdns => {
            let catalog = mdns::Catalog::new(&fleet.devices, !args.fleet.no_browse);
            let catalog = catalog.map_err(Error::Settings)?;
            let link = Link::member(&interface, &mdns::GROUPS)?;
            let mut announcer = mdns::Announcer::new(catalog, interface, rng);
            let announcement = serve(args, &fleet, link, &mut announcer)?;
            Announcement {
                conflicts: announcer.conflicts(),
                passed: announcer.held_all(),
                ..announcement
            }
        }
        LinkMechanism::Grasp => {
            let initiator = interface.link_local_address()?.into();
            let revision = fleet::revision(args);
            let mut announcer =
                grasp::Announcer::new(&fleet.responders, revision, initiator, args.duration, rng);
            serve(
                args,
                &fleet,
                Link::member(&interface, &[grasp::GROUP])?,
                &mut announcer,
            )?
        }
        LinkMechanism::Coap => {
            let link = Link::server(&interface, &coap::SERVER_GROUPS)?;
            serve(
                args,
                &fleet,
                link,
                &mut coap::Server::new(&fleet.responders, rng),
            )?
        }
    };
    output::show(
        &announcement,
        &announcement.last_lines(),
        args.json.as_deref(),
    )?;
    Ok(announcement.passed)
}

/// Says what is announced, and runs `node` until its time is up. Notes are shown as they arise.
fn serve(
    args: &AnnounceArgs,
    fleet: &Fleet,
    mut link: Link,
    node: &mut dyn Node,
) -> Result<Announcement> {
    let ports: &[u16] = if args.listen { &fleet.tcp_ports } else { &[] };
    let mut listeners = Listeners::open(ports, &args.interface)?;
    let is_interrupted = interrupt::install_handlers()?;
    let responders: Vec<_> = fleet.responders.iter().map(ResponderEntry::new).collect();
    if !args.json.as_deref().is_some_and(output::is_stdout) {
        terminal::print(&first_lines(args, fleet.seed, &responders).join("\n"));
    }
    let schedule = Schedule {
        duration: args.duration,
        rate: args.rate.into(),
    };
    let mut shown = 0;
    let mut show_notes = |node: &mut dyn Node| {
        for note in &node.notes().0[shown..] {
            terminal::note(&format!("note: {note}"));
            shown += 1;
        }
    };
    let messages = link::run(&mut link, node, &schedule, |node| {
        listeners.accept();
        show_notes(node);
        match is_interrupted.load(Ordering::Relaxed) {
            true => ControlFlow::Break(()),
            false => ControlFlow::Continue(()),
        }
    })?;
    show_notes(node);
    Ok(Announcement {
        via: args.via,
        interface: args.interface.clone(),
        seed: fleet.seed,
        responders,
        messages,
        conflicts: 0,
        connections: listeners.into_connections(),
        notes: std::mem::take(&mut node.notes().0),
        passed: true,
    })
}

fn first_lines(args: &AnnounceArgs, seed: u64, responders: &[ResponderEntry]) -> Vec<String> {
    let mut lines = vec![format!(
        "{} on {}: {} announced for {}, seed {seed}",
        choice_name(&args.via),
        args.interface,
        responders.len(),
        humantime::format_duration(args.duration),
    )];
    lines.extend(
        responders
            .iter()
            .take(SHOWN)
            .flat_map(ResponderEntry::lines),
    );
    if responders.len() > SHOWN {
        lines.push(format!("and {} more", responders.len() - SHOWN));
    }
    lines
}

impl Announcement {
    fn last_lines(&self) -> Vec<String> {
        let Traffic { sent, heard } = self.messages;
        let mut lines = vec![format!("messages: {sent} sent, {heard} heard")];
        for own in &self.connections {
            let (port, count, last) = (own.port, own.count, own.last_from);
            lines.push(format!(
                "connections to port {port}: {count}, the last from {last}"
            ));
        }
        if self.conflicts > 0 {
            lines.push(format!(
                "names that another responder holds: {}",
                self.conflicts
            ));
        }
        lines
    }
}
