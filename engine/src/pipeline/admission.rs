//! Checks an update's envelope, and finds the key that must have signed it.

use srp_registry::{Host, Key, Refusal, Registry, Update};
use srp_verify::Algorithm;
use srp_wire::Message;

use super::Request;
use crate::base::config::ReplayGuard;
use crate::settings::Context;

/// `Ok(None)` is a removal that carries no key, for a host that nobody holds. It succeeds and changes nothing.
pub(super) type Admission<'a> = Result<Option<Admitted<'a>>, Refusal>;

/// The route of such a removal, where it must go through the log.
pub(super) const NO_KEY: u64 = 0;

/// An update with the key that must have signed it.
pub(super) struct Admitted<'a> {
    pub update: Update<'a>,
    pub algorithm: Algorithm,
    /// The host whose key is used for a removal that carries none.
    stored: Option<Host>,
}

pub(super) fn admit<'a>(
    message: Message<'a>,
    registry: &Registry,
    cx: &Context<'a>,
) -> Admission<'a> {
    let rules = &cx.settings.rules;
    let mut update = Update::admit(message, rules)?;
    if cx.settings.config.updates.replay_guard == ReplayGuard::All {
        update.guard_against_replay();
    }
    let number = update.sig0.algorithm();
    let algorithm = Algorithm::from_number(number).ok_or(Refusal::UnsupportedAlgorithm(number))?;
    let stored = match update.key {
        Some(key) if key.algorithm() != number || key.public().len() != algorithm.key_len() => {
            return Err(Refusal::BadKey);
        }
        Some(_) => None,
        None => match registry.host_to_remove(&update, rules, cx.now.engine)? {
            None => return Ok(None),
            host => host,
        },
    };
    Ok(Some(Admitted {
        update,
        algorithm,
        stored,
    }))
}

/// Admits a queued update again, because the settings and the state may have changed since the intake.
pub(super) fn readmit<'a>(
    request: &'a Request,
    registry: &Registry,
    cx: &Context<'a>,
) -> Admission<'a> {
    match admit(request.message(), registry, cx)? {
        // The host has come meanwhile. The device's next try will reach the shard of its key.
        Some(admitted) if admitted.update.key.is_none() && request.route == NO_KEY => {
            Err(Refusal::Busy)
        }
        // The removal carries no key, and its host has passed to another key meanwhile.
        Some(admitted)
            if admitted.update.key.is_none() && admitted.key().route() != request.route =>
        {
            Err(Refusal::NameHeld)
        }
        admitted => Ok(admitted),
    }
}

/// The update, if it has been admitted and carries its key.
pub(super) fn with_own_key<'r, 'a>(admission: &'r Admission<'a>) -> Option<&'r Admitted<'a>> {
    let admitted = admission.as_ref().ok()?.as_ref();
    admitted.filter(|admitted| admitted.update.key.is_some())
}

impl Admitted<'_> {
    pub(super) fn key(&self) -> Key<'_> {
        self.update
            .key
            .or_else(|| Some(self.stored.as_ref()?.view().key))
            .unwrap_or_default()
    }
}
