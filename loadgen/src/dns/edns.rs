//! The assigned EDNS option codes that SRP uses. SRP-RAS has none, so its code is a setting.

/// Update Lease (RFC 9664).
pub(crate) const UPDATE_LEASE_OPTION: u16 = 2;
/// Extended DNS Error (RFC 8914).
pub(super) const EXTENDED_ERROR_OPTION: u16 = 15;
