//! Builds names from raw labels.

use hickory_proto::ProtoError;
use hickory_proto::rr::Name;

pub(crate) const MAX_LABEL_BYTES: usize = 63;

pub(crate) fn name_under(zone: &Name, labels: &[&[u8]]) -> Result<Name, ProtoError> {
    Name::from_labels(labels.iter().copied().chain(zone.iter()))
}
