//! The additional section of an answer.

use std::collections::HashSet;

use srp_wire::{Name, NoRoom, Section, rtype};

use super::{Answer, published};
use crate::names::{NameId, WordHashing};
use crate::{HostView, Instance, Published, StaticData};

/// Records worth sending along, as RFC 6763 §12 asks.
#[derive(Clone, Copy)]
pub(super) enum Extra<'p> {
    /// SRV and TXT, and the host's addresses.
    Service(HostView<'p>, Instance<'p>),
    Addresses(HostView<'p>),
    /// The same as `Service`, for the instance that a fixed PTR record points to.
    Named(Name<'p>),
    /// The addresses of a name that a fixed record points to.
    Target(Name<'p>),
}

/// The hosts whose addresses are in the additional section already.
#[derive(Default)]
struct Addressed<'p> {
    /// The instances of one registered host come together, so the last is enough.
    last_host: Option<Name<'p>>,
    targets: HashSet<NameId, WordHashing>,
}

impl<'p> Answer<'p, '_> {
    /// Stops at the first group that does not fit, and leaves that group out whole.
    pub(super) fn add_extras(&mut self) -> Result<(), NoRoom> {
        let mut addressed = Addressed::default();
        let mut extras = std::mem::take(&mut self.extras).into_iter();
        extras.try_for_each(|extra| self.add_extra(extra, &mut addressed))
    }

    fn add_extra(&mut self, extra: Extra<'p>, addressed: &mut Addressed<'p>) -> Result<(), NoRoom> {
        match extra {
            Extra::Service(host, instance) => {
                let srv = std::iter::once(host.srv_record(&instance));
                self.add_group(srv.chain(HostView::txt_records(&instance)))?;
                self.add_extra(Extra::Addresses(host), addressed)
            }
            Extra::Addresses(host) if addressed.last_host == Some(host.name) => Ok(()),
            Extra::Addresses(host) => {
                addressed.last_host = Some(host.name);
                self.add_group(host.address_records(rtype::AAAA))?;
                self.add_group(host.address_records(rtype::A))
            }
            Extra::Named(name) => {
                let node = self.node(name);
                if let Some((host, instance)) = node.host.zip(node.instance) {
                    return self.add_extra(Extra::Service(host, instance), addressed);
                }
                let srv = || node.fixed_of_type(rtype::SRV);
                self.add_group(srv().chain(node.fixed_of_type(rtype::TXT)).map(published))?;
                srv().try_for_each(|record| match &record.data {
                    StaticData::Service(_, target) => {
                        self.add_extra(Extra::Target(target.as_name()), addressed)
                    }
                    _ => Ok(()),
                })
            }
            Extra::Target(name) => {
                let node = self.node(name);
                if !addressed.targets.insert(node.id) {
                    return Ok(());
                }
                self.add_group(node.fixed_of_type(rtype::AAAA).map(published))?;
                self.add_group(node.fixed_of_type(rtype::A).map(published))?;
                let host = node.host.filter(|_| node.instance.is_none());
                host.map_or(Ok(()), |host| {
                    self.add_extra(Extra::Addresses(host), addressed)
                })
            }
        }
    }

    fn add_group(&mut self, records: impl Iterator<Item = Published<'p>>) -> Result<(), NoRoom> {
        let before = self.writer.mark();
        self.write_all(Section::Additional, records)
            .inspect_err(|_| self.writer.rewind(before))
    }
}
