//! DNS-SD service types (RFC 6763 §7).

use serde::Deserialize;

use super::name::MAX_LABEL_BYTES;

/// A service type such as `_ipp._tcp`.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct ServiceType(pub(crate) [Vec<u8>; 2]);

impl ServiceType {
    pub(crate) fn labels(&self) -> [&[u8]; 2] {
        self.0.each_ref().map(Vec::as_slice)
    }

    pub(crate) fn is_tcp(&self) -> bool {
        self.0[1].eq_ignore_ascii_case(b"_tcp")
    }
}

impl TryFrom<String> for ServiceType {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match text.trim().trim_end_matches('.').split_once('.') {
            Some((service, protocol))
                if service.starts_with('_')
                    && !service.contains([',', ' ', '\t'])
                    && (2..=MAX_LABEL_BYTES).contains(&service.len())
                    && ["_tcp", "_udp"]
                        .iter()
                        .any(|known| protocol.eq_ignore_ascii_case(known)) =>
            {
                Ok(Self([service.into(), protocol.into()]))
            }
            _ => Err(format!(
                "{text:?} is not a service type such as _ipp._tcp or _coap._udp"
            )),
        }
    }
}
