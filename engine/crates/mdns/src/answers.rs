//! What answers one question, before the rules on when and how to send it.

use smallvec::SmallVec;
use srp_wire::rtype;

use crate::advert::Advert;
use crate::catalog::Catalog;
use crate::group::Group;
use crate::name::{OwnedName, is_browsed};
use crate::record::Record;

/// A browse that matches more instances is wide, and is answered within the budget.
pub(crate) const MAX_NARROW_BROWSE: usize = 16;

/// A resolve has one.
pub(crate) type Groups = SmallVec<[Group; 1]>;

/// The groups that answer a question. `None` for a wide browse.
pub(crate) fn answer(name: &OwnedName, rtypes: &[u16], catalog: &Catalog<'_>) -> Option<Groups> {
    if !is_browsed(name.get()) {
        return Some(resolve(name, rtypes, catalog).into_iter().collect());
    }
    if !rtypes.contains(&rtype::PTR) && !rtypes.contains(&rtype::ANY) {
        return Some(Groups::new());
    }
    if catalog.count(name, MAX_NARROW_BROWSE + 1) > MAX_NARROW_BROWSE {
        return None;
    }
    let listings = catalog.page(name, 0, MAX_NARROW_BROWSE).into_iter();
    let groups: Groups = listings.flat_map(|listing| listing.groups).collect();
    (groups.len() <= MAX_NARROW_BROWSE).then_some(groups)
}

/// The records of a host or an instance, with all that the asker needs next.
fn resolve(name: &OwnedName, rtypes: &[u16], catalog: &Catalog<'_>) -> Option<Group> {
    let host = catalog.holder(name.get())?;
    let advert = Advert::new(host.view(), catalog.cx);
    let mut answers = advert.records_of(name.get());
    let is_asked = |record: &Record| rtypes.contains(&rtype::ANY) || rtypes.contains(&record.rtype);
    let is_missing = |&rtype: &u16| {
        answers
            .iter()
            .all(|record| rtype != rtype::ANY && record.rtype != rtype)
    };
    let denial = rtypes
        .iter()
        .any(is_missing)
        .then(|| advert.nsec(name.get(), &answers));
    let mut additionals = Vec::from_iter(answers.extract_if(.., |record| !is_asked(record)));
    let is_only_denied = answers.is_empty();
    answers.extend(denial);
    if is_only_denied {
        return Some(Group::of_answers(answers));
    }
    let host_records = advert.host_records();
    if *name != advert.name {
        additionals.extend(host_records.iter().cloned());
    }
    additionals.retain(|record| record.rtype != rtype::KEY);
    // Without this the asker would wait for the other kind of address (RFC 6762 §6.2).
    let lacks = |rtype| host_records.iter().all(|record| record.rtype != rtype);
    if lacks(rtype::A) || lacks(rtype::AAAA) {
        additionals.push(advert.nsec(advert.host.name, &host_records));
    }
    Some(Group {
        additionals,
        ..Group::of_answers(answers)
    })
}
