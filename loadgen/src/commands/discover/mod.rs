//! `discover`: finds the responders of a service type, and chooses among them as an initiator would.

mod connect;
mod findings;
mod mechanisms;

use self::findings::Discovery;
use super::responders::{ResponderEntry, brski_service, service_type};
use crate::cli::DiscoverArgs;
use crate::discovery::brski::{Protocol, Revision, Service, Variations, txt};
use crate::discovery::responder::Responder;
use crate::discovery::selection;
use crate::error::{Error, Result};
use crate::output;

pub(super) fn run(args: &DiscoverArgs) -> Result<bool> {
    let service_type = service_type(args.service.as_ref(), args.serial.is_some())?;
    let service = brski_service(&service_type, &args.brski)?;
    if args.connect && !service_type.is_tcp() {
        return Err(Error::Settings(
            "--connect needs a _tcp service: UDP has no connection to try".to_owned(),
        ));
    }
    args.json
        .as_deref()
        .map_or(Ok(()), output::check_writable)?;

    let mut found = mechanisms::find(args, &service_type)?;
    let preferences = preferences(args, service, args.draft);
    found
        .notes
        .extend(spelling_note(args, service, &found.responders));
    let count = found.responders.len();
    let responders = selection::select(found.responders, &preferences, &mut rand::rng());

    let preferences: Vec<_> = preferences.iter().map(Variations::choices).collect();
    let mut discovery = Discovery {
        name: found.name,
        via: args.via,
        role: service.map(|service| service.role),
        protocol: Protocol::of(&service_type),
        wanted: preferences.first().cloned(),
        preferences,
        found: count,
        passed: !responders.is_empty(),
        responders: responders.iter().map(ResponderEntry::new).collect(),
        attempts: Vec::new(),
        connected: None,
        notes: found.notes,
    };
    if args.connect {
        connect::first_that_accepts(&mut discovery, &found.origin, args);
    }
    output::show(
        &discovery,
        &discovery.lines(args.connect),
        args.json.as_deref(),
    )?;
    Ok(discovery.passed)
}

fn preferences(
    args: &DiscoverArgs,
    service: Option<Service>,
    revision: Revision,
) -> Vec<Variations> {
    let variations = |service| {
        args.brski
            .iter()
            .map(move |named| named.variations(service, revision))
    };
    service.into_iter().flat_map(variations).collect()
}

/// Says so if responders are left out only because the revisions disagree about a lone `prm`.
fn spelling_note(
    args: &DiscoverArgs,
    service: Option<Service>,
    responders: &[Responder],
) -> Option<String> {
    let [given, later] = [args.draft, Revision::Strings].map(|one| preferences(args, service, one));
    let is_missed = |responder: &&Responder| {
        responder.brski.as_ref().is_some_and(|offer| {
            let reread = match responder.txt.is_empty() {
                true => offer.variations.clone(),
                false => txt::read(&responder.txt, offer.service, Revision::Strings),
            };
            selection::preference(Some(&offer.variations), &given).is_none()
                && selection::preference(Some(&reread), &later).is_some()
        })
    };
    let missed = responders.iter().filter(is_missed).count();
    (missed > 0)
        .then(|| format!("{missed} more would match with --draft 07, in which prm implies jose"))
}
