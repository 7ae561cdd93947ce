//! How the BRSKI draft puts roles and variations into GRASP objectives.

use ciborium::Value;

use super::message::{Host, Locator, Objective};
use crate::discovery::brski::{Protocol, Revision, Role, Service, Variation, Variations};
use crate::discovery::responder::Responder;

pub(super) const F_DISC: u64 = 1;
pub(super) const F_SYNCH: u64 = 4;

/// Returns `None` for pledges, which the draft does not put into GRASP.
pub(crate) fn objective_name(role: Role) -> Option<&'static str> {
    match role {
        Role::Registrar => Some("AN_join_registrar"),
        Role::StatelessRegistrar => Some("AN_join_registrar_rjp"),
        Role::Proxy => Some("AN_Proxy"),
        Role::Pledge => None,
    }
}

/// The draft's examples differ from its registry in letter case, so that is ignored.
pub(super) fn has_name(objective: &Objective, name: &str) -> bool {
    objective.name.eq_ignore_ascii_case(name)
}

/// An objective that no neighbour relays.
pub(super) fn on_link(name: &str, flags: u64, value: Option<String>) -> Objective {
    Objective {
        name: name.to_owned(),
        flags,
        loop_count: 1,
        value: value.map(Value::Text),
    }
}

/// The variation that an objective's value states, if it has a value.
pub(super) fn stated_variation(objective: &Objective, service: Service) -> Option<Variations> {
    let value = objective.value.as_ref().filter(|value| !value.is_null())?;
    let string = value.as_text().unwrap_or("(not text)");
    Some(Variations::from_strings([string], service))
}

/// The default variation has the values that RFC 8995 gave it.
fn value_of(variation: Variation, service: Service, revision: Revision) -> String {
    match (service.role, service.protocol) {
        _ if variation != Variation::default_of(service) => variation.string(service, revision),
        (Role::Registrar, Protocol::Tcp) => "EST-TLS".to_owned(),
        _ => String::new(),
    }
}

/// An objective for each variation at each address of `responder`.
pub(super) fn of(responder: &Responder, revision: Revision) -> Vec<(Objective, Locator)> {
    let Some(offer) = &responder.brski else {
        return Vec::new();
    };
    let Some(name) = objective_name(offer.service.role) else {
        return Vec::new();
    };
    let values = offer
        .variations
        .strings(|one| value_of(one, offer.service, revision));
    let at = |&address| {
        let locator = Locator {
            host: Host::Address(address),
            protocol: offer.service.protocol,
            port: responder.port,
        };
        let values = values.iter().cloned();
        values.map(move |value| (on_link(name, F_SYNCH, Some(value)), locator.clone()))
    };
    responder.addresses.iter().flat_map(at).collect()
}
