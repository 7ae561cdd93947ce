//! A throwaway registration that shows a registrar's leases and its support for SRP-RAS.

use std::net::Ipv6Addr;

use hickory_proto::op::ResponseCode;
use hickory_proto::rr::{Name, RecordType};

use super::findings::{RasSupport, Registration};
use crate::cli::OptionArgs;
use crate::device::description::{Description, Service};
use crate::device::key_file::DeviceKey;
use crate::device::message::UpdateParams;
use crate::dns::presentation;
use crate::dns::reply::{UpdateReply, is_answer, rcode_name};
use crate::error::{Error, Result};
use crate::net::client::Client;

/// This is in the documentation prefix, so a client that browses during the probe is led to no real
/// host.
const ADDRESS: Ipv6Addr = Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 1);
const DISCARD_PORT: u16 = 9;

pub(super) struct TestRegistration<'a> {
    zone: &'a Name,
    options: &'a OptionArgs,
    key: DeviceKey,
    device: Description,
    instance: Name,
    findings: Registration,
}

impl<'a> TestRegistration<'a> {
    pub(super) fn new(zone: &'a Name, options: &'a OptionArgs) -> Result<Self> {
        let label = format!("probe-{:016x}", rand::random::<u64>()).into_bytes();
        let service = Service {
            instance: label.clone(),
            service_type: [b"_srp-probe".into(), b"_udp".into()],
            port: DISCARD_PORT,
            txt: vec![Vec::new()],
            ..Service::default()
        };
        let too_long = |_| Error::Settings("--zone leaves no room for a service's name".to_owned());
        let instance = service.name(zone).map_err(too_long)?;
        let device = Description {
            host: label,
            addresses: vec![ADDRESS.into()],
            services: vec![service],
        };
        let host = device.host_name(zone).map_err(too_long)?;
        Ok(Self {
            zone,
            options,
            key: DeviceKey::generate()?,
            device,
            instance,
            findings: Registration {
                host: presentation::name(&host),
                ..Registration::default()
            },
        })
    }

    pub(super) fn run(mut self, client: &mut Client) -> Registration {
        let leases = (self.options.lease, self.options.key_lease);
        // With no reply, or with SERVFAIL, the update may have been applied all the same.
        let mut may_be_registered = true;
        if let Some(reply) = self.send(client, "register", leases, None) {
            self.findings.rcode = Some(rcode_name(reply.rcode.into()));
            if self.is_accepted("register", &reply) {
                self.findings.lease_s = reply.lease_s;
                self.findings.key_lease_s = reply.key_lease_s;
                self.findings.ras = self.test_ras(client, leases);
            } else {
                may_be_registered = reply.rcode == ResponseCode::ServFail;
            }
        }
        if may_be_registered {
            self.findings.removed = Some(self.remove(client));
        }
        self.findings
    }

    fn test_ras(&mut self, client: &mut Client, leases: (u32, u32)) -> Option<RasSupport> {
        let was_listed = self.is_listed(client) == Some(true);
        self.device.services.clear();
        let reply = self.send(client, "SRP-RAS", leases, Some(self.options.ras_code))?;
        let is_accepted = self.is_accepted("SRP-RAS", &reply);
        if !reply.echoes_ras {
            return Some(RasSupport::Unsupported);
        }
        let is_listed = (was_listed && is_accepted).then(|| self.is_listed(client));
        Some(match is_listed.flatten() {
            Some(false) => RasSupport::Supported,
            Some(true) => RasSupport::Broken,
            None => RasSupport::Unverified,
        })
    }

    fn remove(&mut self, client: &mut Client) -> bool {
        let Some(reply) = self.send(client, "remove", (0, 0), None) else {
            return false;
        };
        if !self.is_accepted("remove", &reply) {
            return false;
        }
        let kept_s = reply.key_lease_s.filter(|&seconds| seconds > 0);
        self.findings.errors.extend(
            kept_s.map(|seconds| format!("remove: the registrar keeps the name for {seconds} s")),
        );
        kept_s.is_none()
    }

    fn is_listed(&self, client: &mut Client) -> Option<bool> {
        let reply = client.query(&self.instance, RecordType::SRV).ok()?;
        is_answer(reply.metadata.response_code).then_some(!reply.answers.is_empty())
    }

    fn is_accepted(&mut self, step: &str, reply: &UpdateReply) -> bool {
        let is_accepted = reply.rcode == ResponseCode::NoError;
        if !is_accepted {
            let outcome = reply.outcome();
            self.findings.errors.push(format!("{step}: {outcome}"));
        }
        is_accepted
    }

    fn send(
        &mut self,
        client: &mut Client,
        step: &str,
        (lease_s, key_lease_s): (u32, u32),
        ras_code: Option<u16>,
    ) -> Option<UpdateReply> {
        let params = UpdateParams {
            id: rand::random(),
            lease_s,
            key_lease_s,
            ras_code,
        };
        let reply = self
            .key
            .update(self.zone, &self.device, params)
            .map_err(|error| error.to_string())
            .and_then(|request| {
                client
                    .exchange_with_retries(&request)
                    .map_err(|error| error.to_string())
            });
        reply
            .map(|reply| UpdateReply::new(&reply, self.options.ras_code))
            .map_err(|error| self.findings.errors.push(format!("{step}: {error}")))
            .ok()
    }
}
