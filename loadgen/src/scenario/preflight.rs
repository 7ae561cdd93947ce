//! The single updates that are sent before any load.

use hickory_proto::op::ResponseCode;

use crate::device::fleet::{Fleet, FleetSpec, Scratch};
use crate::device::message::UpdateParams;
use crate::dns::reply::UpdateReply;
use crate::error::{Error, Result};
use crate::load::Settings;
use crate::net::client::Client;

/// Checks that each server is a registrar for the zone, by removing a host that does not exist.
///
/// A removal leaves no trace, and every registrar answers it, while some answer no queries.
pub(super) fn check_registrar(spec: &FleetSpec, settings: &Settings) -> Result<()> {
    // An empty fleet needs only the spare device's key, so a missing server is reported at once.
    let mut empty = spec.clone();
    empty.devices = 0;
    empty.seed = rand::random();
    let fleet = Fleet::new(empty);
    settings.servers().try_for_each(|server| {
        let settings = Settings {
            endpoint: server.clone(),
            ..settings.clone()
        };
        update_spare_device(&fleet, &settings, 0, 0).map(drop)
    })
}

/// Registers the spare device, whose host name the conflicting updates will claim.
pub(super) fn register_contested_name(fleet: &Fleet, settings: &Settings) -> Result<()> {
    let reply = update_spare_device(fleet, settings, settings.lease_s, settings.key_lease_s)?;
    if reply.rcode != ResponseCode::NoError {
        let problem = "did not register the name that --conflicts contests";
        return Err(refusal(settings, problem, &reply));
    }
    Ok(())
}

/// Fails if there is no reply, or if the reply shows that the server is no registrar for the zone.
fn update_spare_device(
    fleet: &Fleet,
    settings: &Settings,
    lease_s: u32,
    key_lease_s: u32,
) -> Result<UpdateReply> {
    let endpoint = &settings.endpoint;
    let params = UpdateParams {
        id: rand::random(),
        lease_s,
        key_lease_s,
        ras_code: None,
    };
    let mut scratch = Scratch::default();
    let request = fleet.update(fleet.spec.spare(), params, None, &mut scratch);
    let reply = Client::new(endpoint)
        .and_then(|mut client| client.exchange_with_retries(request))
        .map_err(|error| Error::Run(format!("no registrar answers at {endpoint}: {error}")))?;
    let reply = UpdateReply::new(&reply, settings.ras_code);
    match reply.rcode {
        ResponseCode::NotAuth | ResponseCode::NotZone => {
            let problem = format!("does not serve the zone {}; set --zone", fleet.spec.zone);
            Err(refusal(settings, &problem, &reply))
        }
        ResponseCode::NotImp => Err(refusal(settings, "takes no DNS updates", &reply)),
        _ => Ok(reply),
    }
}

fn refusal(settings: &Settings, problem: &str, reply: &UpdateReply) -> Error {
    let server = settings.endpoint.address;
    Error::Run(format!("{server} {problem} ({})", reply.outcome()))
}
