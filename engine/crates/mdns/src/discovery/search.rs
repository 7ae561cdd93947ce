//! Which unicast queries are also asked on the link, and how.

use srp_registry::{ENUMERATION, Millis, NameKind, Registry, Rules};
use srp_wire::{Message, Name, class, rtype};

use crate::name::{OwnedName, fits, is_browsed};

/// A unicast query, as the link is asked it.
#[derive(Clone)]
pub struct Search {
    pub(super) name: OwnedName,
    /// The types that the link is asked for. A device that wants one of a pair soon wants the other.
    pub(super) asked_types: &'static [u16],
    /// The types that the device has asked for.
    pub(super) wanted_types: Vec<u16>,
    pub(super) has_own_answer: bool,
}

impl Search {
    /// `None` if the zone alone answers the query, or if no mDNS responder has such a record.
    pub fn of(
        query: &Message<'_>,
        registry: &Registry,
        rules: &Rules,
        now: Millis,
    ) -> Option<Self> {
        let first = query.questions().next()?;
        let full_name = first.name.unpack();
        let (name, _) = rules.zone.locate(full_name.as_name())?;
        let asked_types: &[u16] = match NameKind::of(name) {
            _ if is_browsed(name) => &[rtype::PTR],
            _ if is_taken(name, registry, rules) => return None,
            NameKind::Host => &[rtype::AAAA, rtype::A],
            NameKind::Instance => &[rtype::SRV, rtype::TXT],
            _ => return None,
        };
        let is_asked = |question: srp_wire::Question<'_>| {
            matches!(question.class, class::IN | class::ANY)
                && (question.rtype == rtype::ANY || asked_types.contains(&question.rtype))
        };
        if !fits(name) || query.header().question_count() > 2 || !query.questions().all(is_asked) {
            return None;
        }
        let has_own_answer = rules.zone.has_records(name)
            || !registry.hosts_under(name, 0, 1, now).is_empty()
            || name.matches(ENUMERATION) && !registry.service_types(0, 1, now).is_empty();
        Some(Self {
            name: OwnedName::new(name),
            asked_types,
            wanted_types: query.questions().map(|question| question.rtype).collect(),
            has_own_answer,
        })
    }

    /// Whether the query is a browse that has an answer even if the link adds nothing.
    pub fn has_own_answer(&self) -> bool {
        self.has_own_answer
    }

    pub(super) fn is_browse(&self) -> bool {
        self.asked_types == [rtype::PTR]
    }
}

/// Whether a device or the operator has a host or instance name, so that the link cannot.
pub(super) fn is_taken(name: Name<'_>, registry: &Registry, rules: &Rules) -> bool {
    let zone = &rules.zone;
    registry.holder(name).is_some() || zone.has_records(name) || name.matches(zone.server())
}
