//! What the link must be told to get from a host's old state to its present one.

use foldhash::HashSet;
use srp_registry::{ENUMERATION, Host};
use srp_wire::{Name, rtype};

use crate::advert::Advert;
use crate::catalog::Catalog;
use crate::group::Group;
use crate::name::OwnedName;
use crate::prober::Prober;
use crate::record::Record;

/// The records of one of a host's names, with the PTR records that lead to it.
struct Part<'a> {
    name: Name<'a>,
    records: Vec<Record>,
}

/// Goodbyes first, and then a group for each name whose records are not as they were.
pub(crate) fn difference(
    host: &OwnedName,
    before: Option<&Host>,
    catalog: &Catalog<'_>,
    prober: &Prober,
) -> Vec<Group> {
    let old = before.filter(|before| before.view().lease_end() != 0);
    let old = old.map(|before| parts(&Advert::as_it_was(before.view(), catalog.cx), catalog));
    let old = old.unwrap_or_default();
    let mut groups: Vec<_> = old
        .iter()
        .filter_map(|part| goodbyes(part, catalog))
        .collect();

    // A name is announced once its probe has ended.
    let Some(after) = catalog
        .holder(host.get())
        .filter(|_| !prober.is_unsettled(host.get()))
    else {
        return groups;
    };
    let advert = Advert::new(after.view(), catalog.cx);
    let ids = |part: &Part<'_>| -> HashSet<_> { part.records.iter().map(|own| own.id).collect() };
    for part in parts(&advert, catalog) {
        let was = old.iter().find(|old| old.name.matches(part.name));
        if was.is_none_or(|was| ids(was) != ids(&part)) && !prober.is_unsettled(part.name) {
            // All instances of a type share its PTR record, so that is held back at other times.
            let is_own = |record: &Record| !record.owner.get().matches(ENUMERATION);
            let (own, listing): (Vec<_>, Vec<_>) = part.records.into_iter().partition(is_own);
            groups.push(Group {
                additionals: advert.addresses(),
                ..Group::of_answers(own)
            });
            groups.push(Group::of_answers(listing));
        }
    }
    groups
}

fn parts<'a>(advert: &Advert<'a>, catalog: &Catalog<'_>) -> Vec<Part<'a>> {
    let own = Part {
        name: advert.host.name,
        records: advert.host_records(),
    };
    let instances = advert.instances().map(|instance| Part {
        name: instance.name,
        records: advert.announcement(&instance),
    });
    let all = std::iter::once(own).chain(instances);
    all.filter(|part| catalog.allows(part.name, &advert.host))
        .collect()
}

fn goodbyes(old: &Part<'_>, catalog: &Catalog<'_>) -> Option<Group> {
    let remains = catalog.holder(old.name).is_some();
    // The new SRV and TXT records of an instance flush the old. A goodbye would show it as gone.
    let is_flushed = |record: &Record| remains && matches!(record.rtype, rtype::SRV | rtype::TXT);
    let gone = (old.records.iter())
        .filter(|record| !is_flushed(record) && catalog.advertiser(record).is_none());
    let answers: Vec<_> = gone.cloned().map(Record::into_goodbye).collect();
    (!answers.is_empty()).then(|| Group::of_answers(answers))
}
