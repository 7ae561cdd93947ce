//! `register`: one real device, for trying a server by hand.

use std::io::ErrorKind;
use std::time::{Duration, Instant};

use hickory_proto::op::{Message, ResponseCode};
use hickory_proto::rr::Name;

use super::destination::Destination;
use super::setup;
use crate::cli::{RegisterArgs, UpdateArgs};
use crate::device::description::Description;
use crate::device::fleet::FleetSpec;
use crate::device::key_file::DeviceKey;
use crate::device::message::UpdateParams;
use crate::device::profile::{Identity, Profile, ServiceProfile};
use crate::device::profile_file;
use crate::device::strategy::Step;
use crate::device::template::Template;
use crate::device::timing;
use crate::dns::presentation;
use crate::dns::reply::UpdateReply;
use crate::error::{Error, Result};
use crate::net::client::Client;
use crate::net::endpoint::Endpoint;
use crate::report::units;
use crate::terminal;

struct Requester<'a> {
    zone: &'a Name,
    updates: &'a UpdateArgs,
    endpoint: Endpoint,
    client: Client,
    key: DeviceKey,
    device: Description,
}

pub(super) fn run(args: &RegisterArgs) -> Result<bool> {
    if !args.remove {
        setup::check_leases(&args.updates.options)?;
    }
    let destination = Destination::new(&args.server)?;
    let name = args.profile.as_deref().unwrap_or("from the flags");
    let mut spec = FleetSpec::new(0, 1, args.server.zone.clone(), profile(args)?, name)?;
    let key = DeviceKey::load_or_create(&args.key)?;
    // The seed comes from the key, so the device keeps its names. Each run counts as a new boot.
    spec.seed = key
        .public()
        .iter()
        .fold(0, |seed, &byte| seed << 8 | u64::from(byte));
    let mut device = Description::default();
    spec.describe(
        Identity {
            boot: rand::random(),
            ..Identity::default()
        },
        &mut device,
    );

    let endpoint = destination.choose_endpoint_with_note()?;
    let client = Client::new(&endpoint).map_err(Error::during("open a socket"))?;
    let mut requester = Requester {
        zone: &args.server.zone,
        updates: &args.updates,
        endpoint,
        client,
        key,
        device,
    };
    let mut step = if args.remove {
        Step::RemoveHost
    } else {
        args.strategy.first_step()
    };
    loop {
        let reply = requester.send(step)?;
        step = match step {
            _ if args.strategy.falls_back(step, reply.echoes_ras) => Step::RemoveHost,
            _ if reply.rcode != ResponseCode::NoError => {
                if reply.rcode == ResponseCode::YXDomain {
                    terminal::note(
                        "another key holds one of these names; choose another, or use that key",
                    );
                }
                return Ok(false);
            }
            Step::RemoveHost if args.remove => return Ok(true),
            Step::RemoveHost => Step::Register,
            Step::Register | Step::RegisterWithRas => {
                requester.print_records();
                return Ok(true);
            }
        };
    }
}

fn profile(args: &RegisterArgs) -> Result<Profile> {
    let literals = |texts: &[String]| texts.iter().map(|text| Template::literal(text)).collect();
    let mut profile = match &args.profile {
        Some(name) => profile_file::load(name)?,
        None => Profile {
            host: Template::literal(""),
            addresses: Vec::new(),
            services: Vec::new(),
        },
    };
    if let Some(host) = &args.host {
        profile.host = Template::literal(host);
    }
    if !args.address.is_empty() {
        profile.addresses.clone_from(&args.address);
    }
    if let (Some(service_type), Some(port)) = (&args.service, args.port) {
        profile.services.push(ServiceProfile {
            service_type: service_type.clone(),
            instance: args
                .instance
                .as_deref()
                .map_or_else(|| profile.host.clone(), Template::literal),
            subtypes: literals(&args.subtype),
            port,
            priority: args.priority,
            weight: args.weight,
            txt: literals(&args.txt),
            copies: 1,
        });
    }
    Ok(profile)
}

impl Requester<'_> {
    /// Sends one update, and prints what the reply says.
    fn send(&mut self, step: Step) -> Result<UpdateReply> {
        let request = self.encode(step)?;
        let start = Instant::now();
        let message = self.exchange(&request, start)?;
        let reply = UpdateReply::new(&message, self.updates.options.ras_code);
        terminal::print(&reply_line(step, &reply, start.elapsed()));
        Ok(reply)
    }

    /// Retransmits as a device does, until there is a reply or `--timeout` has passed.
    fn exchange(&mut self, request: &[u8], start: Instant) -> Result<Message> {
        let timeout = self.updates.timeout.unwrap_or(Duration::from_secs(10));
        let mut retries = 0u8;
        loop {
            let time_left = timeout.saturating_sub(start.elapsed());
            let wait = Duration::from_nanos(timing::retry_wait(retries)).min(time_left);
            match self.client.exchange(request, wait) {
                Ok(reply) => return Ok(reply),
                Err(error) if error.kind() == ErrorKind::TimedOut && start.elapsed() < timeout => {
                    retries = retries.saturating_add(1);
                }
                Err(error) => {
                    let cause = format!("no registrar answers at {}: {error}", self.endpoint);
                    return Err(Error::Run(cause));
                }
            }
        }
    }

    fn print_records(&self) {
        for record in self.device.records(self.zone, 0).unwrap_or_default() {
            let text = presentation::record(&record.name, &record.data);
            terminal::print(&format!("  {text}"));
        }
    }

    fn encode(&self, step: Step) -> Result<Vec<u8>> {
        let updates = self.updates;
        let params = UpdateParams {
            id: rand::random(),
            lease_s: if step == Step::RemoveHost {
                0
            } else {
                updates.options.lease
            },
            key_lease_s: updates.options.key_lease,
            ras_code: (step == Step::RegisterWithRas).then_some(updates.options.ras_code),
        };
        self.key.update(self.zone, &self.device, params)
    }
}

fn reply_line(step: Step, reply: &UpdateReply, elapsed: Duration) -> String {
    let action = if step == Step::RemoveHost {
        "remove"
    } else {
        "register"
    };
    let mut line = format!(
        "{action}: {} in {}",
        reply.outcome(),
        units::seconds(elapsed.as_secs_f64())
    );
    line.extend(reply.lease_s.map(|lease| format!(", lease {lease} s")));
    line.extend(
        reply
            .key_lease_s
            .map(|lease| format!(", key lease {lease} s")),
    );
    if step == Step::RegisterWithRas {
        line += if reply.echoes_ras {
            ", SRP-RAS echoed"
        } else {
            ", SRP-RAS not echoed"
        };
    }
    line
}
