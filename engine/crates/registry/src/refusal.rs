//! Why a request failed. One value drives the rcode, the Extended DNS Error, the metric and the log line.

use std::fmt;

use srp_wire::{Rcode, WireError};

/// Extended DNS Error codes (RFC 8914).
mod ede {
    pub(super) const OTHER: u16 = 0;
    pub(super) const UNSUPPORTED_ALGORITHM: u16 = 1;
    pub(super) const SIGNATURE_EXPIRED: u16 = 7;
    pub(super) const SIGNATURE_NOT_YET_VALID: u16 = 8;
    pub(super) const BLOCKED: u16 = 15;
    pub(super) const PROHIBITED: u16 = 18;
    pub(super) const NOT_AUTHORITATIVE: u16 = 20;
    pub(super) const NOT_SUPPORTED: u16 = 21;
}

macro_rules! refusals {
    ($($variant:ident $(($payload:ty))? = $reason:literal, $rcode:ident, $ede:ident, $text:literal;)*) => {
        /// Why a request failed.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Refusal {
            $(#[doc = $text] $variant $(($payload))?,)*
        }

        enum RefusalIndex {
            $($variant,)*
        }

        impl Refusal {
            /// Every value of [`Self::reason`] with its rcode, in the order of [`Self::position`].
            pub const REASONS: &[(&str, Rcode)] = &[$(($reason, Rcode::$rcode),)*];

            /// The index of this refusal in [`Self::REASONS`], for arrays of counters.
            pub fn position(self) -> usize {
                match self { $(Self::$variant { .. } => RefusalIndex::$variant as usize,)* }
            }

            /// A stable word for metrics and logs.
            pub fn reason(self) -> &'static str {
                match self { $(Self::$variant { .. } => $reason,)* }
            }

            /// The response code.
            pub fn rcode(self) -> Rcode {
                match self { $(Self::$variant { .. } => Rcode::$rcode,)* }
            }

            pub(crate) fn extended_error(self) -> u16 {
                match self { $(Self::$variant { .. } => ede::$ede,)* }
            }

            fn text(self) -> &'static str {
                match self { $(Self::$variant { .. } => $text,)* }
            }
        }
    };
}

refusals! {
    Opcode = "opcode", NotImp, NOT_SUPPORTED, "opcode not implemented";
    Malformed(WireError) = "malformed", FormErr, OTHER, "malformed";
    Questions = "questions", FormErr, OTHER, "need one question, or SRV and TXT of one name";
    ZoneSection = "zone_section", FormErr, OTHER, "zone section is not one SOA entry";
    LeaseOption = "lease_option", FormErr, OTHER, "need one Update Lease option of 4 or 8 bytes";
    RemoveAllPayload = "remove_all_payload", FormErr, OTHER, "SRP-RAS option has a payload";
    EdnsVersion = "edns_version", BadVers, NOT_SUPPORTED, "EDNS version above 0";
    OutsideZone = "outside_zone", Refused, NOT_AUTHORITATIVE, "not in a zone served here";
    TransferNotAllowed = "transfer_not_allowed", Refused, PROHIBITED, "zone transfer not allowed";
    ZoneNotServed = "zone_not_served", NotAuth, NOT_AUTHORITATIVE, "zone not served here";
    RecordOutsideZone = "record_outside_zone", NotZone, OTHER, "record outside the zone";
    Prerequisites = "prerequisites", Refused, OTHER, "an SRP update has no prerequisites";
    NoLease = "no_lease", Refused, OTHER, "no Update Lease option";
    LeaseAboveKeyLease = "lease_above_key_lease", Refused, OTHER, "lease is longer than the key lease";
    Unsigned = "unsigned", Refused, OTHER, "no SIG(0) record";
    NoKey = "no_key", Refused, OTHER, "host has no KEY record";
    KeyMismatch = "key_mismatch", Refused, OTHER, "KEY records differ or repeat";
    UnsupportedAlgorithm(u8) = "unsupported_algorithm", Refused, UNSUPPORTED_ALGORITHM, "unsupported algorithm";
    BadKey = "bad_key", Refused, OTHER, "key does not fit the signature algorithm";
    NotOneHost = "not_one_host", Refused, OTHER, "need exactly one host description";
    NameShape = "name_shape", Refused, OTHER, "name is neither a host nor a service instance";
    NameTooLong = "name_too_long", Refused, OTHER, "name too long for the zone it is rewritten into";
    StrayRecord = "stray_record", Refused, OTHER, "record belongs to no SRP instruction";
    DeleteAllFirst = "delete_all_first", Refused, OTHER, "each name needs one delete-all before its adds";
    IncompleteService = "incomplete_service", Refused, OTHER, "service needs one SRV and a TXT record";
    WrongTarget = "wrong_target", Refused, OTHER, "SRV target is not the host of this update";
    StrayPointer = "stray_pointer", Refused, OTHER, "PTR does not match a service description";
    MixedTtl = "mixed_ttl", Refused, OTHER, "TTLs differ within an RRset";
    NoAddress = "no_address", Refused, OTHER, "host has no usable address";
    NameHeld = "name_held", YxDomain, OTHER, "name is held by another key";
    BadSignature = "bad_signature", Refused, OTHER, "signature does not verify";
    SignatureExpired = "signature_expired", Refused, SIGNATURE_EXPIRED, "signature has expired";
    SignatureNotYetValid = "signature_not_yet_valid", Refused, SIGNATURE_NOT_YET_VALID, "signature is not yet valid";
    Replay = "replay", Refused, OTHER, "replay of a superseded update";
    SourceNotAllowed = "source_not_allowed", Refused, PROHIBITED, "updates not allowed from this address";
    TcpRequired = "tcp_required", Refused, PROHIBITED, "updates from this address need TCP or TLS";
    KeyNotAllowed = "key_not_allowed", Refused, PROHIBITED, "key is not on the allowed list";
    NameNotAllowed = "name_not_allowed", Refused, BLOCKED, "name is reserved or forbidden";
    MessageTooLarge = "message_too_large", Refused, OTHER, "message is over the UDP size limit";
    TooManyServices = "too_many_services", Refused, OTHER, "too many services for one host";
    TooManySubtypes = "too_many_subtypes", Refused, OTHER, "too many subtypes for one host";
    TooManyAddresses = "too_many_addresses", Refused, OTHER, "too many addresses for one host";
    TooMuchTxt = "too_much_txt", Refused, OTHER, "too much TXT data for one host";
    RegistryFull = "registry_full", ServFail, OTHER, "registry is full";
    Storage = "storage", ServFail, OTHER, "storage is failing";
    Busy = "busy", ServFail, OTHER, "registrar is busy; try again";
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.text())?;
        match *self {
            Self::Malformed(error) => write!(f, ": {}", error.text()),
            Self::UnsupportedAlgorithm(number) => {
                write!(f, " {} ({number})", algorithm_name(number))
            }
            _ => Ok(()),
        }
    }
}

/// The mnemonic in IANA's registry of DNS security algorithms.
pub(crate) fn algorithm_name(number: u8) -> &'static str {
    match number {
        1 => "RSAMD5",
        2 => "DH",
        3 => "DSA",
        5 => "RSASHA1",
        6 => "DSA-NSEC3-SHA1",
        7 => "RSASHA1-NSEC3-SHA1",
        8 => "RSASHA256",
        10 => "RSASHA512",
        12 => "ECC-GOST",
        13 => "ECDSAP256SHA256",
        14 => "ECDSAP384SHA384",
        15 => "ED25519",
        16 => "ED448",
        17 => "SM2SM3",
        23 => "ECC-GOST12",
        253 => "PRIVATEDNS",
        254 => "PRIVATEOID",
        _ => "unassigned",
    }
}
