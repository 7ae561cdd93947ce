//! What the operator can do about each kind of refusal.

use srp_registry::Refusal;

use crate::base::Refused;

/// `is_still_held` says whether another key holds the name at fault now.
pub(super) fn advice(refused: &Refused, is_still_held: bool) -> &'static str {
    match refused.refusal {
        Refusal::NameHeld if refused.rival.is_some() => {
            "rename the device or the host on the LAN; most devices pick another name by themselves"
        }
        Refusal::NameHeld if is_still_held => {
            "if the device was reset, free the name with `srp-engine evict`; otherwise two devices share it, so rename one"
        }
        Refusal::NameHeld => "the name is free now, so the device's next try will succeed",
        Refusal::SourceNotAllowed => "add the device's prefix to updates.allow_from",
        Refusal::TcpRequired => {
            "have the device use TCP or TLS, or take its prefix out of updates.require_tcp_from"
        }
        Refusal::KeyNotAllowed => "if the device is yours, add its key to updates.allowed_keys",
        Refusal::NameNotAllowed => {
            "rename the device, or take the name out of updates.forbidden_names or the zone file"
        }
        Refusal::ZoneNotServed | Refusal::RecordOutsideZone => {
            "set the device's domain to the engine's zone, or check zone.name and zone.rewrite_default"
        }
        Refusal::NameTooLong => "shorten the name on the device, or zone.name",
        Refusal::SignatureExpired | Refusal::SignatureNotYetValid => {
            "correct the clock of the device or of the engine"
        }
        Refusal::BadSignature => {
            "if the source is the device, it signs wrongly or the message is changed on its way; otherwise this is a forgery"
        }
        Refusal::Replay => "nothing, unless it repeats: an old update came again after a newer one",
        Refusal::UnsupportedAlgorithm(_) => {
            "have the device sign with ECDSA P-256, P-384 or Ed25519"
        }
        Refusal::NoAddress => "give the device an address that others can reach",
        Refusal::MessageTooLarge => "raise udp.max_message_bytes, or have the device use TCP",
        Refusal::TooManyServices => {
            "raise limits.services_per_host, or have the device remove its old services"
        }
        Refusal::TooManySubtypes => "raise limits.subtypes_per_host",
        Refusal::TooManyAddresses => "raise limits.addresses_per_host",
        Refusal::TooMuchTxt => "raise limits.txt_bytes_per_host",
        Refusal::RegistryFull => {
            "raise limits.hosts or limits.records_mib, or evict hosts that are gone"
        }
        Refusal::Storage => {
            "check the disk and `srp-engine status`; the device tries again by itself"
        }
        Refusal::Busy => "nothing: the device tries again by itself",
        Refusal::RemoveAllPayload => {
            "the device uses the code of SRP-RAS for something else, so change updates.ras_option"
        }
        Refusal::NoLease | Refusal::Unsigned | Refusal::Prerequisites => {
            "this is a plain DNS Update, which belongs at another server"
        }
        _ => "the message is no valid SRP update, so report the cause to the device's maker",
    }
}
