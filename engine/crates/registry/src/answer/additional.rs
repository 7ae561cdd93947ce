//! The additional section of an answer.

use std::collections::HashSet;

use srp_wire::{Name, NoRoom, Section, rtype};

use super::{Answer, published};
use crate::names::{NameId, WordHashing};
use crate::{HostView, Instance, Published, StaticData};

/// A group of records for the additional section (RFC 6763 §12).
#[derive(Clone, Copy)]
pub(super) enum Additional<'p> {
    /// An instance's SRV and TXT records, and its host's addresses.
    Service(HostView<'p>, Instance<'p>),
    /// A registered host's addresses.
    Addresses(HostView<'p>),
    /// The same as `Service`, for the instance that a static PTR record points to.
    Named(Name<'p>),
    /// The addresses of a name that a static record points to.
    Target(Name<'p>),
}

/// The hosts whose addresses are in the additional section already.
#[derive(Default)]
struct SentAddresses<'p> {
    /// The instances of a registered host are consecutive, so it is enough to remember the last
    /// host.
    last_host: Option<Name<'p>>,
    targets: HashSet<NameId, WordHashing>,
}

impl<'p> Answer<'p, '_> {
    /// Writes the additional section. It stops at the first group that does not fit, and writes
    /// none of that group.
    pub(super) fn add_additionals(&mut self) -> Result<(), NoRoom> {
        let mut sent = SentAddresses::default();
        let mut additionals = std::mem::take(&mut self.additionals).into_iter();
        additionals.try_for_each(|additional| self.add_additional(additional, &mut sent))
    }

    fn add_additional(
        &mut self,
        additional: Additional<'p>,
        sent: &mut SentAddresses<'p>,
    ) -> Result<(), NoRoom> {
        match additional {
            Additional::Service(host, instance) => {
                let srv = std::iter::once(host.srv_record(&instance));
                self.add_group(srv.chain(HostView::txt_records(&instance)))?;
                self.add_additional(Additional::Addresses(host), sent)
            }
            Additional::Addresses(host) if sent.last_host == Some(host.name) => Ok(()),
            Additional::Addresses(host) => {
                sent.last_host = Some(host.name);
                self.add_group(host.address_records(rtype::AAAA))?;
                self.add_group(host.address_records(rtype::A))
            }
            Additional::Named(name) => {
                let node = self.node(name);
                if let Some((host, instance)) = node.host.zip(node.instance) {
                    return self.add_additional(Additional::Service(host, instance), sent);
                }
                let srv = || node.static_of_type(rtype::SRV);
                self.add_group(srv().chain(node.static_of_type(rtype::TXT)).map(published))?;
                srv().try_for_each(|record| match &record.data {
                    StaticData::Service(_, target) => {
                        self.add_additional(Additional::Target(target.as_name()), sent)
                    }
                    _ => Ok(()),
                })
            }
            Additional::Target(name) => {
                let node = self.node(name);
                if !sent.targets.insert(node.id) {
                    return Ok(());
                }
                self.add_group(node.static_of_type(rtype::AAAA).map(published))?;
                self.add_group(node.static_of_type(rtype::A).map(published))?;
                let host = node.host.filter(|_| node.instance.is_none());
                host.map_or(Ok(()), |host| {
                    self.add_additional(Additional::Addresses(host), sent)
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
