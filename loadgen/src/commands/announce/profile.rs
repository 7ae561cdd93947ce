//! The profile of the devices that `announce` makes visible.

use std::collections::HashSet;

use crate::cli::{AnnounceArgs, LinkMechanism, choice_name};
use crate::commands::responders::{brski_service, pledge_label, service_type, without_dns_sd};
use crate::device::profile::{Profile, ServiceProfile};
use crate::device::profile_file;
use crate::device::template::Template;
use crate::error::{Error, Result};
use crate::limits::{MAX_ADDRESSES, MAX_RESPONDERS};
use crate::{coap, grasp};

/// The profile that the flags name or describe, if the mechanism can carry it.
pub(super) fn from_args(args: &AnnounceArgs) -> Result<Profile> {
    let mut profile = match &args.fleet.profile {
        Some(name) => profile_file::load(name)?,
        None => described_by_flags(args)?,
    };
    if let Some(host) = &args.fleet.host {
        profile.host = host.clone();
    }
    if !args.fleet.address.is_empty() {
        profile.addresses.clone_from(&args.fleet.address);
    }
    let mut seen = HashSet::new();
    profile.addresses.retain(|&address| seen.insert(address));
    if profile.addresses.len() > MAX_ADDRESSES {
        let cause = format!("a device may have at most {MAX_ADDRESSES} addresses");
        return Err(Error::Settings(cause));
    }
    let via = choice_name(&args.via);
    for ServiceProfile { service_type, .. } in &profile.services {
        match args.via {
            LinkMechanism::Mdns => Ok(()),
            LinkMechanism::Grasp => {
                without_dns_sd(service_type, &via, grasp::objective_name).map(drop)
            }
            LinkMechanism::Coap => without_dns_sd(service_type, &via, coap::query_for).map(drop),
        }?;
    }
    let each: usize = profile
        .services
        .iter()
        .map(|one| usize::from(one.copies))
        .sum();
    match each * args.fleet.devices as usize {
        1..=MAX_RESPONDERS => Ok(profile),
        count => Err(Error::Settings(format!(
            "the fleet would have {count} responders; it may have 1 to {MAX_RESPONDERS}"
        ))),
    }
}

fn described_by_flags(args: &AnnounceArgs) -> Result<Profile> {
    let flags = &args.responder;
    let service_type = service_type(flags.service.as_ref(), flags.serial.is_some())?;
    brski_service(&service_type, &flags.brski)?;
    let template = |text: String| Template::try_from(text).map_err(Error::Settings);
    let host = (args.fleet.host.clone()).map_or_else(|| template("{device:12}".to_owned()), Ok)?;
    let pledge = pledge_label(flags.serial.as_deref(), flags.manufacturer.as_deref());
    let instance = pledge.map(template).transpose()?.or(flags.instance.clone());
    let service = ServiceProfile {
        service_type,
        instance: instance.unwrap_or_else(|| host.clone()),
        subtypes: Vec::new(),
        port: flags.port.unwrap_or_default(),
        priority: flags.priority,
        weight: flags.weight,
        txt: flags
            .txt
            .iter()
            .map(|text| Template::literal(text))
            .collect(),
        copies: 1,
    };
    Ok(Profile {
        host,
        addresses: Vec::new(),
        services: vec![service],
    })
}
