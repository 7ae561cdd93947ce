//! The checks on an update that need no signature verification and no copying.

use srp_wire::{Message, Name, Record, Sig0, class, option, rtype};

use crate::time::is_before;
use crate::{Key, Now, Refusal, Rules};

/// A lease and a key lease, in seconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Leases {
    /// How long the records are published.
    pub lease: u32,
    /// How long the names are held.
    pub key_lease: u32,
}

/// A DNS Update for our zone that has a lease and a signature.
#[derive(Clone, Copy)]
pub struct Update<'a> {
    pub(crate) message: Message<'a>,
    /// The name that the zone has in this message.
    pub(crate) origin: Name<'a>,
    pub(crate) removes_all: bool,
    /// Whether the replay guard may refuse it.
    pub(crate) is_guarded: bool,
    /// What the requester gets if the update succeeds.
    pub(crate) granted: Leases,
    /// The signature record.
    pub sig0: Sig0<'a>,
    /// The key in the message. Only a removal may come without.
    pub key: Option<Key<'a>>,
}

impl<'a> Update<'a> {
    /// Checks the zone section, the EDNS options and that there is a signature.
    pub fn admit(message: Message<'a>, rules: &'a Rules) -> Result<Self, Refusal> {
        let mut zones = message.questions();
        let (Some(zone), None) = (
            zones.next().filter(|zone| zone.rtype == rtype::SOA),
            zones.next(),
        ) else {
            return Err(Refusal::ZoneSection);
        };
        let options = Options::read(&message, rules.policy.remove_all_code)?;
        let origin = match rules.zone.locate(zone.name.unpack().as_name()) {
            Some((above_apex, origin)) if above_apex.is_empty() && zone.class == class::IN => {
                origin
            }
            _ => return Err(Refusal::ZoneNotServed),
        };
        Self::admit_as_srp(message, origin, options, rules)
            .map_err(|refusal| not_zone_or(&message, origin, refusal))
    }

    fn admit_as_srp(
        message: Message<'a>,
        origin: Name<'a>,
        options: Options,
        rules: &Rules,
    ) -> Result<Self, Refusal> {
        if message.header().prerequisite_count() > 0 {
            return Err(Refusal::Prerequisites);
        }
        let asked = options.leases.ok_or(Refusal::NoLease)?;
        if asked.lease > asked.key_lease {
            return Err(Refusal::LeaseAboveKeyLease);
        }
        let sig0 = message.sig0().ok_or(Refusal::Unsigned)?;
        let key = Self::key_in(&message);
        if key.is_none() && asked.lease > 0 {
            return Err(Refusal::NoKey);
        }
        let granted = rules.policy.grant(asked, options.single_lease);
        Ok(Self {
            message,
            origin,
            removes_all: options.removes_all,
            is_guarded: options.removes_all,
            granted,
            sig0,
            key,
        })
    }

    /// Applies the replay guard to this update even if it does not carry SRP-RAS.
    ///
    /// A device with no clock can repeat an earlier message after a reboot, and is then refused.
    pub fn guard_against_replay(&mut self) {
        self.is_guarded = true;
    }

    /// The first key that a message adds. A valid update has no other.
    pub fn key_in(message: &Message<'a>) -> Option<Key<'a>> {
        message.first_key().map(|record| Key(record.data))
    }

    /// Checks the signature's times, if it has any.
    pub fn check_time(&self, now: Now) -> Result<(), Refusal> {
        match self.sig0.validity() {
            Some((inception, _)) if is_before(now.unix, inception) => {
                Err(Refusal::SignatureNotYetValid)
            }
            Some((_, expiration)) if is_before(expiration, now.unix) => {
                Err(Refusal::SignatureExpired)
            }
            _ => Ok(()),
        }
    }
}

/// Returns NOTZONE if any record is outside the zone, and `refusal` otherwise. RFC 2136 makes that
/// check before any of SRP's.
pub(crate) fn not_zone_or(message: &Message<'_>, origin: Name<'_>, refusal: Refusal) -> Refusal {
    let is_outside = |record: Record<'_>| {
        record
            .owner
            .unpack()
            .as_name()
            .relative_to(origin)
            .is_none()
    };
    if message
        .prerequisites()
        .chain(message.updates())
        .any(is_outside)
    {
        Refusal::RecordOutsideZone
    } else {
        refusal
    }
}

#[derive(Clone, Copy, Default)]
struct Options {
    leases: Option<Leases>,
    /// Whether the option is the four-byte variant, in which one value is both leases (RFC 9664
    /// §4.3).
    single_lease: bool,
    removes_all: bool,
}

impl Options {
    fn read(message: &Message<'_>, remove_all_code: u16) -> Result<Self, Refusal> {
        let mut found = Self::default();
        for (code, payload) in message.edns().iter().flat_map(|edns| edns.options()) {
            if code == option::UPDATE_LEASE {
                let (&([lease @ key_lease] | [lease, key_lease]), [], None) = (
                    payload.as_chunks::<4>().0,
                    payload.as_chunks::<4>().1,
                    found.leases,
                ) else {
                    return Err(Refusal::LeaseOption);
                };
                found.leases = Some(Leases {
                    lease: u32::from_be_bytes(lease),
                    key_lease: u32::from_be_bytes(key_lease),
                });
                found.single_lease = payload.len() == 4;
            } else if code == remove_all_code {
                if !payload.is_empty() {
                    return Err(Refusal::RemoveAllPayload);
                }
                found.removes_all = true;
            }
        }
        Ok(found)
    }
}
